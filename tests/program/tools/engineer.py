"""What an engineering tool does to a device, with pnio-dcp and profinet-py.

Usage: engineer.py INTERFACE OWN_ADDRESS. Each line of its standard input is a command, and gets one
line that starts with "answer".
"""

import socket
import struct
import sys
from contextlib import closing

import pnio_dcp
from profinet import ProfinetDevice


class Engineer:
    def __init__(self, interface, own_address):
        self.interface = interface
        self.dcp = pnio_dcp.DCP(own_address)
        self.device = None

    def identify(self):
        while not (found := self.dcp.identify_all(timeout=0.2)):
            pass
        self.device = found[0]
        return f"{self.device.name_of_station} {self.device.IP} {self.device.family}"

    def name(self, name):
        result = self.dcp.set_name_of_station(self.device.MAC, name)
        return f"{result.code} {self.dcp.get_name_of_station(self.device.MAC)}"

    def address(self, address):
        result = self.dcp.set_ip_address(self.device.MAC, [address, "255.255.255.0", "0.0.0.0"])
        return f"{result.code} {self.dcp.get_ip_address(self.device.MAC)}"

    def tags(self, *written):
        """Writes I&M1 to 3, if given, and reads them, in a relation with device access."""
        name = self.device.name_of_station
        with closing(ProfinetDevice.discover(name, self.interface)) as device:
            if written:
                # profinet-py's own writers of these put two octets too many after the header.
                function, location = written
                texts = [f"{function:32}{location:22}", "2026-01-02 03:04", f"{'gateway':54}"]
                for number, text in enumerate(texts, 1):
                    header = struct.pack(">HHBB", 0x20 + number, len(text) + 2, 1, 0)
                    device.write(0, 1, 0xAFF0 + number, header + text.encode())
            one, two, three = device.read_im1(), device.read_im2(), device.read_im3()
        texts = [one.im_tag_function, one.im_tag_location, two.im_date, three.im_descriptor]
        return "|".join(text.decode().strip() for text in texts)

    def flood(self, rounds):
        """Sends delayed Identify requests, first fragments of new calls, and SNMP bulk requests."""
        link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        link.bind((self.interface, 0))
        udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        identify = bytes.fromhex(
            "010ecf000000 020000000909 8892 fefe 0500 00000001 1900 0004 ffff0000"
        )
        bulk = bytes.fromhex(
            "301f020101 04067075626c6963 a512020101020100 02017f 30073005060128 0500"
        )
        for number in range(int(rounds)):
            fragment = struct.pack(">BBB37xI20xIH4xH4x", 4, 0, 0x04, number, 0, 3, 1300)
            link.send(identify)
            udp.sendto(fragment + bytes(1300), (self.device.IP, 34964))
            udp.sendto(bulk, (self.device.IP, 161))
        return "flooded"


def main(interface, own_address):
    engineer = Engineer(interface, own_address)
    for line in sys.stdin:
        command, *arguments = line.split()
        print(f"answer {getattr(engineer, command)(*arguments)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
