package capture

import (
	"fmt"
	"slices"

	"classifier/wire"
)

// linkOf maps the numbers that some systems write for raw IP to the portable one.
func linkOf(number uint16) wire.Link {
	if number == 12 || number == 14 {
		return wire.LinkRaw
	}
	return wire.Link(number)
}

var unknownLinkNames = map[wire.Link]string{
	6: "Token Ring", 8: "SLIP", 10: "FDDI", 107: "Frame Relay", 187: "Bluetooth", 189: "USB", 195: "IEEE 802.15.4",
	197: "ERF", 201: "Bluetooth", 220: "USB", 227: "CAN", 249: "USB", 252: "Wireshark PDUs", 253: "netlink",
}

func linkName(link wire.Link) string {
	if name, ok := unknownLinkNames[link]; ok {
		return fmt.Sprintf("%d (%s)", link, name)
	}
	return fmt.Sprint(uint16(link))
}

func unknownLink(link wire.Link) error {
	return fmt.Errorf("unknown link type %s: capture on Ethernet, Wi-Fi, Linux cooked, NFLOG, raw IP, loopback or PPP", linkName(link))
}

// linkNotes remembers which frames could not be read.
type linkNotes struct {
	unknown   []wire.Link
	encrypted bool
}

// note takes a frame that is not Ethernet, and corrects its length if need be.
func (n *linkNotes) note(f *Frame) {
	const maxNoted = 8
	var p wire.Packet
	switch link, _ := f.Link.Inner(f.Data); {
	case link == wire.LinkWiFi && !n.encrypted:
		p.Parse(f.Data, f.Length, f.Link)
		n.encrypted = p.Encrypted
	case link == wire.LinkNFLOG:
		// Netfilter may log only the start of a packet, and then only the IP header has its length.
		longest := len(f.Data) + 1<<16
		if p.Parse(f.Data, longest, f.Link); p.End < longest {
			f.Length = max(f.Length, p.End)
		}
	case !link.Known() && len(n.unknown) < maxNoted && !slices.Contains(n.unknown, link):
		n.unknown = append(n.unknown, link)
	}
}

func (n *linkNotes) warnings() (warnings []string) {
	for _, link := range n.unknown {
		warnings = append(warnings, fmt.Sprintf("some frames have the unknown link type %s, and count as non-udp", linkName(link)))
	}
	if n.encrypted {
		warnings = append(warnings, "some Wi-Fi frames are encrypted, and count as non-udp: decrypt the capture first, for example with airdecap-ng")
	}
	return warnings
}
