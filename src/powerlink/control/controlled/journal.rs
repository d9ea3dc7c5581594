//! What the gateway tells its user of its own node, and of what it hears from the network.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::net::MacAddress;
use crate::powerlink::cyclic::controlled::{Shown, Trouble};
use crate::powerlink::wire::{ErrorCode, NmtCommand, NmtState, NodeList, time_of_day};
use crate::time::Instant;

const LOSS: &str = "the managing node's SoC or PReq stayed away; check the cabling, and the \
                    loss thresholds and SoC tolerance in its project";
const JITTER: &str = "the managing node's SoC jittered more than object 1C13h allows; widen that \
                      range in its project, or set the threshold 1C0Eh/3 to 0";
pub const EXPORT_AGAIN: &str = "run `cyclegate export`, and give the PLC's project that XDD";
const LOG_INTERVAL: Duration = Duration::from_secs(1);
/// After this long without word of it, a conflict counts as over.
const CONFLICT_MEMORY: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Journal {
    id: u8,
    state: NmtState,
    pub losses: u64,
    pub last_error: Option<String>,
    /// The last problem logged since the node was started.
    logged: Option<String>,
    next_log: Instant,
    /// Each by its key in the status, with when it was last heard of.
    conflicts: BTreeMap<&'static str, (MacAddress, Instant)>,
    published: BTreeMap<&'static str, String>,
}

impl Journal {
    pub fn new(id: u8) -> Self {
        Self { id, ..Self::default() }
    }

    pub fn note(&mut self, shown: &Shown, now: Instant) {
        let (state, fall) = (shown.state(), shown.take_fall());
        if let Some(code) = fall {
            self.losses += 1;
            self.problem(if code == ErrorCode::SOC_JITTER { JITTER } else { LOSS }.to_owned(), now);
        }
        self.conflicts.retain(|_, (_, heard)| now - *heard <= CONFLICT_MEMORY);
        match (std::mem::replace(&mut self.state, state), state) {
            (NmtState::OPERATIONAL, NmtState::OPERATIONAL) => {}
            (_, NmtState::OPERATIONAL) => {
                tracing::info!("the managing node has started this node");
                self.logged = None;
            }
            (NmtState::OPERATIONAL, _) if fall.is_none() => {
                tracing::info!("this node is no longer operational")
            }
            _ => {}
        }
    }

    /// Returns whether it was logged, which nothing is twice in a row, nor in quick succession.
    pub fn problem(&mut self, problem: String, now: Instant) -> bool {
        let is_logged = now >= self.next_log && self.logged.as_ref() != Some(&problem);
        if is_logged {
            tracing::warn!("{problem}");
            (self.logged, self.next_log) = (Some(problem.clone()), now + LOG_INTERVAL);
        }
        self.last_error = Some(problem);
        is_logged
    }

    /// Gives the error that the managing node is to be told of, if it is news.
    pub fn trouble(&mut self, trouble: Trouble, now: Instant) -> Option<ErrorCode> {
        let payload = |partner| match partner {
            0 => format!("the PReq to node {}", self.id),
            _ => format!("the PRes of node {partner}"),
        };
        let (problem, code) = match trouble {
            Trouble::SecondManagingNode { known, other } => {
                self.conflicts.insert("other_managing_node", (other, now));
                let (one, another) =
                    if known.0 < other.0 { (known, other) } else { (other, known) };
                let problem = format!(
                    "two managing nodes are active, at {one} and {another}; take one off the network"
                );
                (problem, ErrorCode::SECOND_MANAGING_NODE)
            }
            Trouble::Duplicate(mac) => {
                self.conflicts.insert("duplicate_node", (mac, now));
                let problem = format!(
                    "the station at {mac} has the ID {} too; change `id`, or its address switches",
                    self.id
                );
                (problem, ErrorCode::ADDRESS_CONFLICT)
            }
            Trouble::ShortPayload { partner, expected, found } => (
                format!(
                    "{} is too short: expected {expected} octets, found {found}; {EXPORT_AGAIN}",
                    payload(partner)
                ),
                ErrorCode::SHORT_PAYLOAD,
            ),
            Trouble::WrongVersion { partner, expected, found } => (
                format!(
                    "{} has another mapping version: expected 0x{expected:02X}, found 0x{found:02X}; \
                     set the same on both sides in the PLC's project",
                    payload(partner)
                ),
                ErrorCode::WRONG_VERSION,
            ),
        };
        self.problem(problem, now).then_some(code)
    }

    /// The lists of the nodes in each state go to the signals instead.
    pub fn on_info(&mut self, service: NmtCommand, data: &[u8], now: Instant) {
        let list = || {
            let ids: Vec<String> =
                NodeList::starting(data).ids().map(|id| id.to_string()).collect();
            Some(ids.join(" "))
        };
        let (key, words) = match service {
            NmtCommand::PUBLISH_CONFIGURED => ("configured_nodes", list()),
            NmtCommand::PUBLISH_ACTIVE => ("active_nodes", list()),
            NmtCommand::PUBLISH_EMERGENCIES => ("emergency_nodes", list()),
            NmtCommand::PUBLISH_TIME => {
                let time = time_of_day::decode(data);
                ("published_time", time.map(|time| format!("{:.3}", time.as_secs_f64())))
            }
            NmtCommand::INVALID_SERVICE => {
                let problem = "the managing node refused a `command`; check its code, and the node's ID and state";
                self.problem(problem.to_owned(), now);
                return;
            }
            _ => return,
        };
        self.published.extend(words.map(|words| (key, words)));
    }

    pub fn details(&self) -> BTreeMap<&'static str, String> {
        let conflicts = self.conflicts.iter().map(|(key, (mac, _))| (*key, mac.to_string()));
        self.published.clone().into_iter().chain(conflicts).collect()
    }
}
