package app

import (
	"fmt"

	"classifier/wire"
)

// WS-Discovery (the 2005 draft, and OASIS's version 1.1) is a SOAP envelope whose
// action is a URI that ends in "/discovery/Probe" or "/discovery/2009/01/Probe".
var wsDiscoveryStarts = startsOf("<?xml", "<soap", "<SOAP", "<env", "<Envelope")

func tellWSDiscovery(p []byte, _ int, c clues) finding {
	const byteOrderMark, mostProlog, mostSearched = "\xef\xbb\xbf", 256, 4096
	if has(p, 0, byteOrderMark) {
		p = p[len(byteOrderMark):]
	}
	if len(p) == 0 || p[0] != '<' && p[0] > ' ' {
		return finding{}
	}
	envelope := after(upTo(p, mostProlog), "Envelope") >= 0
	if c.fromPort && !c.toPort { // Every request and announcement goes to the port.
		return namedIf(envelope || has(p, 0, "<?xml"), WSDiscovery, Response)
	}
	p = upTo(p, mostSearched)
	if !envelope || !c.onPort() && !hasDiscoveryURI(p) {
		return finding{}
	}
	switch {
	case after(p, "Matches") >= 0, after(p, "Fault") >= 0:
		return finding{app: WSDiscovery, message: Response}
	case after(p, "Hello") >= 0, after(p, "Bye") >= 0:
		return finding{app: WSDiscovery}
	case after(p, "Probe") >= 0, after(p, "Resolve") >= 0:
		return finding{app: WSDiscovery, message: Request}
	case c.toPort && !c.fromPort:
		return finding{app: WSDiscovery}
	}
	// Only a device's answer has so many namespaces that they fill a first fragment.
	return finding{app: WSDiscovery, message: Response}
}

// hasDiscoveryURI searches for the URI's end, since XML has few of the letter v.
func hasDiscoveryURI(p []byte) bool {
	const uri = "/discovery"
	end := after(p, "very")
	return end >= len(uri) && has(p, end-len(uri), uri)
}

func appendWSDiscovery(b []byte, e wire.Example) []byte {
	const discovery = "http://schemas.xmlsoap.org/ws/2005/04/discovery"
	return fmt.Appendf(b, `<?xml version="1.0" encoding="utf-8"?><s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope" `+
		`xmlns:a="http://schemas.xmlsoap.org/ws/2004/08/addressing" xmlns:d="`+discovery+`"><s:Header><a:Action>`+discovery+`/%[1]s</a:Action>`+
		`<a:MessageID>urn:uuid:%08[2]x-0000-4000-8000-%012[3]x</a:MessageID></s:Header><s:Body><d:%[1]s/></s:Body></s:Envelope>`,
		pick(e, "Probe", "ProbeMatches"), sender(e), e.Count)
}
