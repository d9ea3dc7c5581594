//! What a description says of class 3. Each part is left out while that is turned off.

use super::{Attributes, Document};
use crate::profinet::bridge::{Cutting, RedPeriods};
use crate::profinet::isochronous::{LEAST_GREEN_WITH_FRAGMENTS, MAX_FRAMES};
use crate::profinet::settings::DeviceSettings;
use crate::profinet::wire::sync_data::MAX_DATA_CYCLE;
use crate::time::nanos;

pub const INTERFACE_ATTRIBUTES: Attributes<'_> = &[
    ("IsochroneModeSupported", "true"),
    ("IsochroneModeInRT_Classes", "RT_CLASS_3"),
    ("DelayMeasurementSupported", "true"),
];
/// In nanoseconds. The card is unknown, so these are above those of common transceivers.
pub const PORT_ATTRIBUTES: Attributes<'_> = &[("MaxPortTxDelay", "200"), ("MaxPortRxDelay", "400")];
/// What isochronous operation asks of every device, in nanoseconds.
const USUAL_JITTER: u64 = 1000;

impl Document {
    pub(super) fn class3_properties(&mut self, settings: &DeviceSettings) {
        let Some(class3) = settings.bridge.class3 else { return };
        let (delay, frames) = (class3.bridge_delay.to_string(), MAX_FRAMES.to_string());
        let is_dynamic = settings.bridge.cutting == Cutting::Dynamic;
        let least_green = u64::from(LEAST_GREEN_WITH_FRAGMENTS) + RedPeriods::SAFETY_MARGIN;
        let properties = [
            ("StartupMode", "Advanced"),
            ("ForwardingMode", "Absolute"),
            ("MaxBridgeDelay", &delay),
            ("MaxNumberIR_FrameData", &frames),
            ("FragmentationType", if is_dynamic { "Dynamic" } else { "Static" }),
            ("MinYellowTime", &least_green.to_string()),
            ("MaxDFP_Frames", "2"),
            ("MaxDFP_Feed", &delay),
            ("DFP_OutboundTruncationSupported", "true"),
        ];
        self.empty("RT_Class3Properties", &properties);
        let window = settings.bridge.sync.and_then(|sync| sync.window).map_or(USUAL_JITTER, nanos);
        // Neither attribute holds more.
        let [window, jitter] = [window, class3.tolerance.map_or(window, u64::from)]
            .map(|time| time.min(u16::MAX.into()).to_string());
        let mode = [
            ("SupportedRole", "SyncSlave"),
            ("SupportedSyncProtocols", "PTCP"),
            ("T_PLL_MAX", &window),
            ("MaxLocalJitter", &jitter),
        ];
        self.empty("SynchronisationMode", &mode);
    }

    pub(super) fn class3_timing(&mut self, settings: &DeviceSettings) {
        let clocks = (0..8).map(|power| 1 << power).filter(|it| *it >= settings.min_ticks.min(32));
        let clocks = clocks.map(|clock| clock.to_string()).collect::<Vec<_>>().join(" ");
        if settings.bridge.class3.is_some() {
            let timing = [("SendClock", &*clocks), ("ReductionRatio", "1 2 4 8 16")];
            self.empty("RT_Class3TimingProperties", &timing);
        }
    }

    /// The cycle counts in 31.25 µs, and TI and TO in nanoseconds.
    pub(super) fn isochronous_mode(&mut self, settings: &DeviceSettings) {
        let class3 = settings.bridge.class3.filter(|_| settings.min_ticks <= MAX_DATA_CYCLE);
        let Some(least_time) = class3.map(|it| it.bridge_delay.to_string()) else { return };
        let mode = [
            ("T_DC_Base", "1"),
            ("T_DC_Min", &settings.min_ticks.to_string()),
            ("T_DC_Max", &MAX_DATA_CYCLE.to_string()),
            ("T_IO_Base", "1"),
            ("T_IO_InputMin", &least_time),
            ("T_IO_OutputMin", &least_time),
            ("IsochroneModeRequired", "false"),
        ];
        self.empty("IsochroneMode", &mode);
    }
}
