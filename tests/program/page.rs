//! The status page, in Chromium.

use std::fs;

use libtest_mimic::Trial;
use serde_json::json;

use crate::configs::twenty_nodes;
use crate::http;
use crate::needs::{Need, trial};
use crate::page_browser::Browser;
use crate::process::{EXAMPLE, cyclegate, eventually, finish, output_of};
use crate::rig::{self, HTTP, Rig};

pub fn all() -> Vec<Trial> {
    let needs = [Need::Program("chromium")];
    vec![
        rig::trial("page::it_follows_a_gateway_through_forces_losses_and_a_restart", &needs, life),
        trial("page::ten_thousand_signals_are_paged_and_searched", &needs, many_signals),
    ]
}

fn life(rig: &Rig) {
    const MARKUP: &str = "<img src=x onerror=alert(1)>";
    let (config, state) = (rig.path("gateway.toml"), rig.path("state"));
    let example = fs::read_to_string(EXAMPLE).unwrap();
    fs::write(&config, &example).unwrap();
    let start = || rig.start_gateway_of(&config, "packet", &["--idle", "sleep"]);
    let gateway = start();
    let mut page = Browser::open(HTTP);
    page.expect("#state", "Not ready");
    page.expect(".peers .bad", "valves");
    page.expect("#signals .bad", "bad");

    let node = rig.start_simulated("io");
    page.expect(".peers .good", "operational");
    page.expect(".role.good", "POWERLINK managing node");
    page.expect("#signals .good", "good");
    eventually("both plots have a line", || {
        page.evaluate(
            "['jitter', 'transit'].every(id => document.querySelector(`#${id} path[d*=L]`))",
        ) == true
    });
    let of_gains = "import('./page/plots.js').then(({ percentiles }) => {
        const buckets = (counts) => counts.map((count, at) => ({ bound: at + 1, count }));
        const before = buckets([900, 900, 900, 900]);
        return [[910, 960, 999, 1000], [900, 900, 900, 900], [0, 0, 0, 1000]]
            .map((after) => percentiles(before, buckets(after)));
    })";
    assert_eq!(page.evaluate(of_gains), json!([{"median": 2, "high": 3}, null, null]));

    output_of(&mut cyclegate(&["write", "plc.coils", "42", "--for", "1h", "--state-dir", &state]));
    page.expect("#forces", "plc.coils = 42");
    page.expect("#signals .forced", "42");
    output_of(&mut cyclegate(&["write", "plc.coils", "--release", "--state-dir", &state]));
    eventually("the force is gone", || page.texts("#forces, .forced").is_empty());

    fs::write(&config, format!("\"{MARKUP}\" = 1\n{example}")).unwrap();
    assert_ne!(finish(&mut cyclegate(&["reload", "--state-dir", &state])).code, Some(0));
    page.expect("#events li", MARKUP);
    assert_eq!(page.evaluate("document.querySelectorAll('main img').length"), 0);

    drop(node);
    page.expect(".peers .bad", "lost ");
    drop(gateway);
    page.expect("#silence", "does not answer");
    page.expect("#events li", MARKUP);

    fs::write(&config, &example).unwrap();
    let _gateway = start();
    page.expect("#state", "Not ready");
    eventually("the log is the new gateway's", || {
        let log = page.texts("#events").concat();
        log.contains("eth2 is open") && !log.contains(MARKUP) && page.texts("#silence").is_empty()
    });
    assert_eq!(page.complaints, [""; 0]);

    let inline = "new Promise((done) => {
        document.addEventListener('securitypolicyviolation', (it) => done(it.effectiveDirective));
        document.body.setAttribute('style', 'color: red');
        setTimeout(done, 30000);
    })";
    assert_eq!(page.evaluate(inline), "style-src-attr");
}

fn many_signals() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, twenty_nodes(250)).unwrap();
    let (_gateway, address) = http::simulate(file.path().to_str().unwrap());
    let mut page = Browser::open(&address);
    page.expect("#range", "1–100 of 20,");
    page.expect(".peer", "node20");
    assert_eq!(page.texts("#signals tr").len(), 100);

    page.type_into("search", "NODE17.outputs");
    page.expect("#range", "1–100 of 250");
    page.evaluate("for (const _ of [1, 2]) document.getElementById('next').click()");
    page.expect("#range", "201–250 of 250");
    page.expect("#signals tr:last-child", "io.node17.outputs249");
    page.type_into("search", "a&limit=1");
    page.expect("#range", "None found");
    assert_eq!(page.complaints, [""; 0]);
}
