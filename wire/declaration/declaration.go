// Package declaration reads the CBOR map of a SPUD packet for people and for
// JSON (draft-hildebrand-spud-prototype-02 sections 7 to 10).
//
// It allocates, so it has no place on the packet path. It never reads into or
// shows key 0, which is the application's data.
package declaration

import (
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"classifier/wire"
)

// What is kept of one map. Anything cut ends in "...".
const (
	maxText      = 1024 // bytes of a defined key's text
	maxBytes     = 1280 // of a defined key's byte string: a whole ICMPv6 error
	maxLanguages = 16
	maxUnknown   = 16  // keys
	maxName      = 64  // bytes of an unknown key or a language tag
	maxValue     = 128 // bytes of an unknown key's value

	// omittedKey counts the unknown keys past maxUnknown.
	omittedKey = "omitted-keys"
)

const majorTag wire.CBORMajor = 6 << 5

// No datagram holds more items than these limits allow, and the depth is above
// what wire.SPUD.WellFormed takes.
var decoder = func() cbor.DecMode {
	mode, err := cbor.DecOptions{
		MaxNestedLevels: 40, MaxArrayElements: 1 << 16, MaxMapPairs: 1 << 15,
		UTF8: cbor.UTF8DecodeInvalid,
	}.DecMode()
	if err != nil {
		panic(err) // the options are constants
	}
	return mode
}()

// readers has every key of the draft. A reader returns nil for a value of the
// wrong type.
var readers = map[string]func(item []byte) any{
	"ipaddr": readAddress, "translated-external-address": readAddress, "internal-address": readAddress,
	"cookie": readBytes, "caps": readBytes, "icmp": readBytes,
	"url": readText, "description": readText, "version": readText,
	"warning": readLanguages, "error": readLanguages,
	"icmp-type": readUint, "icmp-code": readUint, "translated-external-port": readUint,
	"internal-port": readUint, "inactivity-timer": readUint, "ttl": readUint, "mtu": readUint,
	"max-byte-rate": readUint, "max-packet-rate": readUint, "latency": readUint,
	"ecn": readBool,
}

// Decode returns the pairs of a map as values that encoding/json can write, or
// nil if there is nothing to show or cborMap is not exactly one map.
//
// A key of the draft has one type: uint64, bool, map[string]any of strings by
// language, or a string (text, an address, or hex). "token" is read as "cookie".
// A value of the wrong type goes under "malformed-KEY". An unknown key keeps its
// name, or "#N" for the integer N. Of two equal keys the first counts.
func Decode(cborMap []byte) map[string]any {
	if major(cborMap) != wire.CBORMap || decoder.Wellformed(cborMap) != nil {
		return nil
	}
	defined, unknown := map[string]any{}, map[string]any{}
	var token any
	var omitted uint64
	for key, item := range pairs(cborMap) {
		name, show := keyName(key)
		if !show {
			continue
		}
		if name == "token" && major(item) == wire.CBORBytes {
			if token == nil {
				token = readBytes(item)
			}
			continue
		}
		if read := readers[name]; read != nil {
			if defined[name] != nil {
				continue
			}
			if value := read(item); value != nil {
				defined[name] = value
				continue
			}
			name = "malformed-" + name
		}
		if _, seen := unknown[name]; len(unknown) == maxUnknown && !seen {
			omitted++
		} else if !seen {
			unknown[name] = readUnknown(item)
		}
	}
	if token != nil && defined["cookie"] == nil {
		defined["cookie"] = token
	}
	maps.Copy(defined, unknown)
	if omitted > 0 {
		defined[omittedKey] = omitted
	}
	if len(defined) == 0 {
		return nil
	}
	return defined
}

// pairs yields the encoded keys and values of a well-formed map in wire order.
// A Go map would lose that order, and refuse keys that it cannot hash.
func pairs(cborMap []byte) func(yield func(key, item []byte) bool) {
	return func(yield func(key, item []byte) bool) {
		rest := afterHead(cborMap)
		next := func() []byte {
			content := rest
			for major(content) == majorTag { // the library would judge the content by its tag
				content = afterHead(content)
			}
			after, err := decoder.UnmarshalFirst(content, &skipped{})
			if err != nil { // the end, or its break code
				return nil
			}
			item := rest[:len(rest)-len(after)]
			rest = after
			return item
		}
		for {
			if key, item := next(), next(); item == nil || !yield(key, item) {
				return
			}
		}
	}
}

func afterHead(item []byte) []byte {
	if info := item[0] & 0x1f; info >= 24 && info <= 27 {
		return item[1+1<<(info-24):]
	}
	return item[1:]
}

// skipped takes any item without reading it.
type skipped struct{}

func (*skipped) UnmarshalCBOR([]byte) error { return nil }

func major(item []byte) wire.CBORMajor {
	if len(item) == 0 {
		return wire.CBORUint
	}
	return wire.CBORMajor(item[0] & 0xe0)
}

// as decodes an item of exactly one major type: the library would convert others.
func as[T any](item []byte, want wire.CBORMajor) (value T, ok bool) {
	ok = major(item) == want && decoder.Unmarshal(item, &value) == nil
	return value, ok
}

func keyName(key []byte) (name string, show bool) {
	if n, ok := as[uint64](key, wire.CBORUint); ok {
		return fmt.Sprint("#", n), n != 0
	}
	if s, ok := as[string](key, wire.CBORText); ok {
		return clip(s, maxName), true
	}
	name = "#" + diagnose(key, maxName)
	return name, name != "#0" // 0 as a bignum is key 0 too
}

func readUint(item []byte) any {
	if n, ok := as[uint64](item, wire.CBORUint); ok {
		return n
	}
	return nil
}

func readBool(item []byte) any {
	if item[0] == wire.CBORTrue || item[0] == wire.CBORTrue-1 {
		return item[0] == wire.CBORTrue
	}
	return nil
}

func readText(item []byte) any {
	if s, ok := as[string](item, wire.CBORText); ok {
		return clip(s, maxText)
	}
	return nil
}

func readBytes(item []byte) any {
	if b, ok := as[[]byte](item, wire.CBORBytes); ok {
		return clip(hex.EncodeToString(b), 2*maxBytes)
	}
	return nil
}

func readAddress(item []byte) any {
	b, _ := as[[]byte](item, wire.CBORBytes)
	if addr, ok := netip.AddrFromSlice(b); ok {
		return addr.String()
	}
	return nil
}

func readLanguages(item []byte) any {
	if major(item) != wire.CBORMap {
		return nil
	}
	texts := map[string]any{}
	for key, value := range pairs(item) {
		tag, ok := as[string](key, wire.CBORText)
		text := readText(value)
		if !ok || text == nil {
			return nil
		}
		if tag = clip(tag, maxName); texts[tag] == nil && (len(texts) < maxLanguages || tag == "*") {
			texts[tag] = text
		}
	}
	return texts
}

// readUnknown keeps a simple value as it is, and any other in the diagnostic
// notation of RFC 8949 section 8, since JSON has no form for many of them.
func readUnknown(item []byte) any {
	if s, ok := as[string](item, wire.CBORText); ok {
		return clip(s, maxValue)
	}
	if b, ok := as[[]byte](item, wire.CBORBytes); ok {
		return clip(hex.EncodeToString(b), maxValue)
	}
	for _, read := range []func([]byte) any{readUint, readBool} {
		if value := read(item); value != nil {
			return value
		}
	}
	return diagnose(item, maxValue)
}

func diagnose(item []byte, limit int) string {
	if len(item) <= maxText { // a huge bignum would be slow to write
		if s, err := cbor.Diagnose(item); err == nil {
			return clip(s, limit)
		}
	}
	return fmt.Sprintf("(%d bytes of CBOR)", len(item))
}

// clip returns valid UTF-8 of at most limit bytes and an ellipsis.
func clip(s string, limit int) string {
	if s = strings.ToValidUTF8(s, "\uFFFD"); len(s) > limit {
		return strings.ToValidUTF8(s[:limit], "") + "..."
	}
	return s
}

func sortedKeys(m map[string]any) []string { return slices.Sorted(maps.Keys(m)) }
