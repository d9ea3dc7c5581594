//! Whether the poll loop has its core to itself, at full speed.

use super::finding::{Check, Finding};
use super::host::Host;

const CPU: &str = "sys/devices/system/cpu";

struct Cores {
    /// The poll loop's.
    chosen: usize,
    /// The chosen one and its hardware threads.
    reserved: Vec<usize>,
    others: Vec<usize>,
    isolated: Vec<usize>,
}

pub fn examine(host: &Host, configured: Option<usize>) -> Vec<Finding> {
    let (check, online_path) = (Check::of_host("core_isolation"), format!("{CPU}/online"));
    let (online, isolated) = (host.cores(&online_path), host.cores(&format!("{CPU}/isolated")));
    let Some(&last) = online.last() else {
        return vec![check.unreadable(&online_path), throttling(host)];
    };
    // As the gateway chooses.
    let chosen = configured.or(isolated.last().copied()).unwrap_or(last);
    if !online.contains(&chosen) {
        let fix = format!("set `cores` in [gateway] to one of {}", list(&online));
        return vec![check.error(format!("there is no core {chosen}"), fix), throttling(host)];
    }
    let siblings = host.cores(&format!("{CPU}/cpu{chosen}/topology/thread_siblings_list"));
    let (reserved, others) =
        online.iter().partition(|core| **core == chosen || siblings.contains(core));
    let cores = Cores { chosen, reserved, others, isolated };
    vec![
        isolation(check, host, &cores),
        governor(host, chosen),
        throttling(host),
        interrupts(host, &cores),
    ]
}

fn list(cores: &[usize]) -> String {
    cores.iter().map(usize::to_string).collect::<Vec<_>>().join(",")
}

fn isolation(check: Check<'_>, host: &Host, cores: &Cores) -> Finding {
    let (core, reserved) = (cores.chosen, list(&cores.reserved));
    if cores.others.is_empty() {
        return check.warning(
            "the host has one physical core, which the poll loop has to share",
            "use a host with two or more; until then, set `idle = \"sleep\"` in [gateway]",
        );
    }
    let text = if !cores.isolated.contains(&core) {
        format!("other programs may run on core {core}, the poll loop's")
    } else if let Some(twin) = cores.reserved.iter().find(|it| !cores.isolated.contains(it)) {
        format!("core {core} is isolated, but shares its hardware with core {twin}, which is not")
    } else if !host.cores(&format!("{CPU}/nohz_full")).contains(&core) {
        format!("core {core} is isolated, but the timer tick still interrupts it")
    } else {
        return check.ok(format!("core {core} is isolated, and has no timer tick"));
    };
    let fix = format!(
        "add `isolcpus=managed_irq,domain,{reserved} nohz_full={reserved} irqaffinity={}` to \
         GRUB_CMDLINE_LINUX in /etc/default/grub, run `sudo update-grub`, and reboot",
        list(&cores.others)
    );
    check.warning(text, fix)
}

fn governor(host: &Host, core: usize) -> Finding {
    let check = Check::of_host("frequency_governor");
    let path = format!("{CPU}/cpu{core}/cpufreq/scaling_governor");
    match host.read(&path).as_deref() {
        Some("performance") => check.ok(format!("core {core} stays at full speed")),
        Some(governor) => check.warning(
            format!("the governor `{governor}` varies the speed of core {core}"),
            format!("echo performance | sudo tee /{path}"),
        ),
        None => check.unknown(
            format!("the kernel does not control the speed of core {core}"),
            "choose a fixed speed in the firmware, or on the virtual machine's host",
        ),
    }
}

fn throttling(host: &Host) -> Finding {
    let check = Check::of_host("real_time_throttling");
    let micros = |name| host.read(&format!("proc/sys/kernel/{name}"))?.parse::<i64>().ok();
    match (micros("sched_rt_runtime_us"), micros("sched_rt_period_us")) {
        (Some(runtime), Some(period)) if (0..period).contains(&runtime) => check.warning(
            format!(
                "if the gateway is given real-time priority, it is stopped for {} ms in every {} ms",
                (period - runtime) / 1000,
                period / 1000
            ),
            "leave its priority alone; or isolate its core, then: \
             sudo sysctl kernel.sched_rt_runtime_us=-1",
        ),
        (Some(_), Some(_)) => check.ok("threads with real-time priority are never stopped"),
        _ => check.unreadable("proc/sys/kernel/sched_rt_runtime_us"),
    }
}

fn interrupts(host: &Host, cores: &Cores) -> Finding {
    let (check, core) = (Check::of_host("interrupts"), cores.chosen);
    let Some(table) = host.read("proc/interrupts") else {
        return check.unreadable("proc/interrupts");
    };
    // Those with a name instead of a number are the processor's own, and cannot be moved.
    let numbers = table.lines().filter_map(|line| line.split_once(':')?.0.trim().parse().ok());
    let may_arrive = |number: &usize| {
        let affinity = |kind| host.cores(&format!("proc/irq/{number}/{kind}_affinity_list"));
        let effective = Some(affinity("effective")).filter(|cores| !cores.is_empty());
        effective.unwrap_or_else(|| affinity("smp")).contains(&core)
    };
    let intruders: Vec<usize> = numbers.filter(may_arrive).collect();
    if intruders.is_empty() {
        return check.ok(format!("no device interrupts core {core}"));
    }
    let text = format!("these interrupts go to core {core}: {}", list(&intruders));
    if cores.others.is_empty() {
        return check.warning(text, "use a host with two physical cores or more");
    }
    let fix = format!(
        "for n in {}; do echo {} | sudo tee /proc/irq/$n/smp_affinity_list; done  \
         # those that refuse need isolcpus=managed_irq",
        list(&intruders).replace(',', " "),
        list(&cores.others)
    );
    check.warning(text, fix)
}
