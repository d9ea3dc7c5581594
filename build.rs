//! Compiles the glue to the system's DPDK, for the feature `dpdk`. Without it there is nothing to do.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "dpdk")]
    dpdk::build();
}

#[cfg(feature = "dpdk")]
mod dpdk {
    const GLUE: &str = "src/port/dpdk/glue.c";
    /// DPDK loads its drivers by itself, as plug-ins.
    const LIBRARIES: [&str; 4] = ["rte_ethdev", "rte_mbuf", "rte_mempool", "rte_eal"];

    pub fn build() {
        println!("cargo::rerun-if-changed={GLUE}");
        let mut query = pkg_config::Config::new();
        query.atleast_version("22.11").cargo_metadata(false).env_metadata(true);
        let dpdk = query.probe("libdpdk").unwrap_or_else(|error| {
            eprintln!("{error}\nThe feature `dpdk` needs DPDK 22.11 or later. On Debian:");
            eprintln!("    sudo apt install libdpdk-dev pkg-config");
            std::process::exit(1)
        });

        let mut glue = cc::Build::new();
        glue.file(GLUE)
            .includes(&dpdk.include_paths)
            .opt_level(2)
            .flags(["-include", "rte_config.h"]);
        // DPDK's headers need the instruction set that it was built for.
        let flags = std::process::Command::new(
            std::env::var_os("PKG_CONFIG").unwrap_or("pkg-config".into()),
        )
        .args(["--cflags-only-other", "libdpdk"])
        .output()
        .expect("pkg-config has just run");
        let flags = String::from_utf8_lossy(&flags.stdout);
        glue.flags(flags.split_whitespace().filter(|flag| flag.starts_with("-m")));
        glue.compile("cyclegate_dpdk");

        for folder in &dpdk.link_paths {
            println!("cargo::rustc-link-search=native={}", folder.display());
        }
        LIBRARIES.iter().for_each(|library| println!("cargo::rustc-link-lib={library}"));
    }
}
