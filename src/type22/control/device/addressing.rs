//! A device's IP configuration (6.1.1.1.4.8), and its end of the Ethernet tunnel (6.1.2).

use std::net::Ipv4Addr;

use super::Device;
use super::dhcp::DhcpStack;
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::net::ip::{IpSettings, IpStack};
use crate::net::{DropReason, EthernetFrame};
use crate::role::ControlContext;
use crate::type22::control::post;
use crate::type22::network::Medium;
use crate::type22::objects;

const TUNNEL_PORT: usize = 1;
/// The stack of the tunnel answers only ARP and ping.
const DISCARD_PORT: u16 = 9;

/// Where a device on a line has its address from.
#[derive(Default)]
pub enum Source {
    #[default]
    Manager,
    Objects(IpSettings),
    Dhcp(Box<DhcpStack>),
}

impl Device {
    /// The address in use.
    pub(super) fn ip_settings(&self) -> Option<IpSettings> {
        match (self.settings.medium, &self.ip_source) {
            (Medium::Udp { ip, .. }, _) => Some(ip),
            (Medium::Ethernet, _) => None,
            (Medium::Line, Source::Objects(settings)) => Some(*settings),
            (Medium::Line, Source::Dhcp(stack)) => stack.lease,
            (Medium::Line, Source::Manager) => {
                let given = self.configuration.as_ref()?;
                IpSettings::new(given.ip, given.prefix_len, None).ok()
            }
        }
    }

    /// What the objects would make of the address, were they active.
    fn source_in_objects(&self) -> Result<Source, AbortCode> {
        if self.number(objects::DHCP_ENABLED) == 1 {
            let mac = self.post.carrier.mac;
            let session = self.configuration.as_ref().map_or(0, |given| given.session);
            let seed =
                mac.0.iter().fold(session.into(), |seed: u64, it| seed << 8 | u64::from(*it));
            return Ok(Source::Dhcp(Box::new(DhcpStack::new(mac, seed))));
        }
        let [address, mask, gateway] =
            [objects::IP_ADDRESS, objects::SUBNET_MASK, objects::DEFAULT_GATEWAY]
                .map(|it| self.number(it) as u32);
        let gateway = (gateway != 0).then_some(Ipv4Addr::from_bits(gateway));
        let settings = IpSettings::new(address.into(), mask.leading_ones() as u8, gateway).ok();
        let settings = settings.filter(|it| it.netmask().to_bits() == mask);
        settings.map(Source::Objects).ok_or(AbortCode::CONFLICT)
    }

    /// A switched network's controller knows its devices by their addresses, so those stay.
    pub(super) fn check_ip_change(
        &self,
        address: ObjectAddress,
        octets: &[u8],
    ) -> Result<(), AbortCode> {
        let switches_on = [objects::DHCP_ENABLED, objects::IP_ACTIVE].contains(&address)
            && self.dictionary.check_write(address, octets)? == 1;
        match switches_on {
            true if self.settings.medium != Medium::Line => Err(AbortCode::UNSUPPORTED_ACCESS),
            true if address == objects::IP_ACTIVE => self.source_in_objects().map(drop),
            _ => Ok(()),
        }
    }

    pub(super) fn activate_ip(&mut self) {
        let own = self.source_in_objects().ok().filter(|_| self.number(objects::IP_ACTIVE) == 1);
        self.ip_source = own.unwrap_or_default();
    }

    /// Gives the stack the address in use, which it announces if it is new.
    pub(super) fn poll_ip(&mut self, cx: &mut ControlContext<'_>) {
        // The answers of a start-up can fill the channel, and neither stack repeats itself soon.
        if self.session.as_ref().is_some_and(|session| !session.can_tunnel()) {
            return;
        }
        if let (Source::Dhcp(stack), Some(session)) = (&mut self.ip_source, &mut self.session) {
            self.ip = None;
            return stack.poll(None, cx.now, &mut |frame| session.tunnel(frame, cx));
        }
        let (settings, mac) = (self.ip_settings(), self.post.carrier.mac);
        if self.ip.is_none() && settings.is_some() {
            let port = self.post.carrier.udp.map_or(DISCARD_PORT, |own| own.port());
            self.ip = Some(IpStack::new(mac, port));
        }
        let Some(stack) = &mut self.ip else { return };
        match (self.settings.medium, &mut self.session) {
            (Medium::Line, Some(session)) => {
                stack.configure(settings, &mut |frame| session.tunnel(frame, cx))
            }
            _ => stack.configure(settings, &mut |frame| cx.send(frame)),
        }
    }

    /// Takes a frame of another protocol from a port.
    pub(super) fn take_foreign(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        if self.settings.medium == Medium::Line {
            self.session.as_mut().ok_or(DropReason::Unexpected)?.tunnel(&post::whole(frame), cx);
            return Ok(());
        }
        let (stack, port) = (self.ip.as_mut().ok_or(DropReason::Unsupported)?, cx.port);
        stack.receive(frame, cx.now, &mut |answer| cx.send_on(port, answer)).map(drop)
    }

    /// A frame out of the tunnel is for the device's own stack, or for what hangs on the line's end.
    pub(super) fn take_tunnelled(
        &mut self,
        bytes: &[u8],
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let frame = post::untunnel(bytes)?;
        let session = self.session.as_mut().filter(|_| self.settings.medium == Medium::Line);
        let session = session.ok_or(DropReason::Unsupported)?;
        let is_own = frame.header.destination == self.post.carrier.mac;
        if !is_own
            && self.line.is_end
            && !self.is_isolated
            && cx.links.get(TUNNEL_PORT).is_some_and(|it| it.up)
        {
            cx.send_on(TUNNEL_PORT, bytes);
        }
        let (now, mut transmit) = (cx.now, |answer: &[u8]| session.tunnel(answer, cx));
        match (&mut self.ip_source, &mut self.ip) {
            _ if !is_own && !frame.header.destination.is_multicast() => {}
            (Source::Dhcp(stack), _) => stack.poll(Some(bytes), now, &mut transmit),
            // Most broadcasts are for others, which is no reason to count them.
            (_, Some(stack)) => _ = stack.receive(&frame, now, &mut transmit),
            (_, None) => {}
        }
        Ok(())
    }
}
