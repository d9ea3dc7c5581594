//! The station's name and address: those in use, and those that DCP stored.

use serde::{Deserialize, Serialize};

use crate::net::ip::IpSettings;
use crate::profinet::settings::DeviceSettings;
use crate::profinet::state::State;
use crate::profinet::station_name;
use crate::profinet::wire::dcp::IpSuite;

/// The format is promised to users. What is absent comes from the configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stored {
    /// Empty if the name was erased.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    station_name: Option<String>,
    /// All zeros if the address was erased.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    ip: Option<IpSuite>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// Empty while the station has none.
    pub name: String,
    pub ip: Option<IpSettings>,
    pub stored: Stored,
}

impl Identity {
    pub fn restore(
        settings: &DeviceSettings,
        stored: Option<&serde_json::Value>,
    ) -> Result<Self, String> {
        let stored =
            stored.map(Stored::deserialize).transpose().map_err(|error| error.to_string())?;
        let stored = stored.unwrap_or_default();
        let name = stored.station_name.as_ref().unwrap_or(&settings.station_name).clone();
        if !name.is_empty() {
            station_name::check(&name)?;
        }
        Ok(Self { name, ip: stored.ip.map_or(Ok(settings.ip), IpSuite::settings)?, stored })
    }

    /// A temporary value also takes the place of a stored one (Table 64).
    pub fn set_name(&mut self, name: &str, permanent: bool) {
        self.name = name.to_owned();
        self.stored.station_name = permanent.then(|| name.to_owned());
    }

    pub fn set_ip(&mut self, ip: Option<IpSettings>, permanent: bool) {
        self.ip = ip;
        self.stored.ip = permanent.then_some(IpSuite::of(ip));
    }

    pub fn idle_state(&self) -> State {
        match (self.name.is_empty(), self.ip) {
            (true, _) => State::NoName,
            (false, None) => State::NoAddress,
            (false, Some(_)) => State::Waiting,
        }
    }

    pub fn address_in_words(&self) -> String {
        self.ip.map_or("none".to_owned(), |ip| ip.to_string())
    }
}
