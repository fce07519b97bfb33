package report

import (
	"iter"
	"strings"

	"classifier/internal/app"
)

// Details is a datagram's app and the names in it, as words for a log line or a comment.
// The names are printable ASCII without spaces, so that one cannot pass for another field.
type Details struct {
	App, Message, DNSName, DNSType, ServerName string
	ALPN                                       string // the protocols, with commas between them
}

// Details returns the record's app and names as words.
func (r *Record) Details() Details {
	d := Details{App: r.App, Message: r.Message, DNSName: strings.ReplaceAll(r.DNSName, " ", `\032`), ServerName: r.ServerName}
	if r.DNSType != nil {
		d.DNSType = app.TypeName(*r.DNSType)
	}
	if r.ALPN != nil {
		d.ALPN = JoinALPN(*r.ALPN)
	}
	return d
}

// JoinALPN puts commas between protocols, and escapes a comma inside one.
func JoinALPN(protocols []string) string {
	escaped := make([]string, len(protocols))
	for i, protocol := range protocols {
		escaped[i] = strings.ReplaceAll(protocol, ",", `\044`)
	}
	return strings.Join(escaped, ",")
}

// All yields the details that are known, each under the name of the match field that tests it.
func (d Details) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, field := range [...][2]string{
			{"app", d.App}, {"message", d.Message}, {"dns_name", d.DNSName}, {"dns_type", d.DNSType}, {"server_name", d.ServerName}, {"alpn", d.ALPN},
		} {
			if field[1] != "" && !yield(field[0], field[1]) {
				return
			}
		}
	}
}
