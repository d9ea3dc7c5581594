//! Headless Chromium, driven through its DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::process::{command, eventually};

const FLAGS: &[&str] = &[
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub struct Browser {
    child: Child,
    answers: BufReader<ChildStdout>,
    session: Option<Value>,
    last_id: u64,
    /// Uncaught exceptions, and what the security policy has refused.
    pub complaints: Vec<String>,
    _profile: TempDir,
}

impl Browser {
    pub fn open(address: &str) -> Self {
        let profile = tempfile::tempdir().unwrap();
        // It takes orders on descriptor 3 and answers on 4. `timeout` ends a wait for one that hangs.
        let script = "exec timeout 300 chromium \"$@\" 3<&0 4>&1 </dev/null >/dev/null 2>&1";
        let mut chromium = command("sh", &["-c", script, "sh"]);
        chromium.args(FLAGS).arg(format!("--user-data-dir={}", profile.path().display()));
        chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        let mut child = chromium.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        let mut browser = Self {
            child,
            answers,
            session: None,
            last_id: 0,
            complaints: Vec::new(),
            _profile: profile,
        };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": target["targetId"], "flatten": true});
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        browser.call("Runtime.enable", json!({}));
        browser.call("Log.enable", json!({}));
        browser.call("Page.navigate", json!({"url": format!("http://{address}/")}));
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let mut order = json!({"id": self.last_id, "method": method, "params": params});
        if let Some(session) = &self.session {
            order["sessionId"] = session.clone();
        }
        self.child.stdin.as_mut().unwrap().write_all(format!("{order}\0").as_bytes()).unwrap();
        loop {
            let mut message = Vec::new();
            self.answers.read_until(0, &mut message).unwrap();
            message.pop().expect("Chromium has ended");
            let mut message: Value = serde_json::from_slice(&message).unwrap();
            if message["id"] == self.last_id {
                return message["result"].take();
            }
            if message["method"] == "Runtime.exceptionThrown"
                || message["params"]["entry"]["source"] == "security"
            {
                self.complaints.push(message.to_string());
            }
        }
    }

    pub fn evaluate(&mut self, script: &str) -> Value {
        let params = json!({"expression": script, "returnByValue": true, "awaitPromise": true});
        self.call("Runtime.evaluate", params)["result"]["value"].take()
    }

    /// The text of each visible element that a selector finds.
    pub fn texts(&mut self, selector: &str) -> Vec<String> {
        let script = format!(
            "[...document.querySelectorAll({})].filter(it => it.checkVisibility()).map(it => it.innerText)",
            json!(selector)
        );
        serde_json::from_value(self.evaluate(&script)).unwrap_or_default()
    }

    #[track_caller]
    pub fn expect(&mut self, selector: &str, text: &str) {
        eventually(&format!("{selector} shows `{text}`"), || {
            self.texts(selector).iter().any(|shown| shown.contains(text))
        });
    }

    pub fn type_into(&mut self, id: &str, text: &str) {
        self.evaluate(&format!(
            "{{ const it = document.getElementById('{id}'); it.focus(); it.select() }}"
        ));
        self.call("Input.insertText", json!({"text": text}));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // This closes the pipe, upon which it ends with all its processes.
        let _ = self.child.wait();
    }
}
