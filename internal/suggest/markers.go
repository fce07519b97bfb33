package suggest

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
)

// markers looks for bytes that many of the remaining packets contain, wherever
// that is, and that the baseline does not. Such a rule reads whole payloads, which
// is slow, so the search comes here only when bytes at an offset have failed.
func (s *search) markers() (found []*condition) {
	const examined, tries = 400, 3
	some := thin(s.left, examined)
	inAttack, inBaseline := countWords(some, nil), map[uint32]int{}
	for word, n := range inAttack {
		if n >= max(8, len(some)/20) {
			inBaseline[word] = 0
		}
	}
	if len(inBaseline) == 0 {
		return nil
	}
	inBaseline = countWords(thin(s.baseline, 10*examined), inBaseline)
	var words []uint32
	for word, n := range inBaseline {
		if n <= 2 {
			words = append(words, word)
		}
	}
	slices.SortFunc(words, func(a, b uint32) int { return cmp.Or(cmp.Compare(inAttack[b], inAttack[a]), cmp.Compare(a, b)) })
	for _, word := range words {
		marker := binary.BigEndian.AppendUint32(nil, word)
		known := slices.ContainsFunc(found, func(c *condition) bool { return bytes.Contains(c.patterns[0].value, marker) })
		if !known && len(found) < tries {
			found = append(found, &condition{field: fieldContains, patterns: []pattern{exactly(0, extend(marker, some))}})
		}
	}
	return found
}

// countWords counts the packets that contain each run of four bytes. If it is
// given counts, it adds to those and ignores other runs.
func countWords(packets []*packet, only map[uint32]int) map[uint32]int {
	const searched = 1500
	counts, lastIn := only, map[uint32]*packet{}
	if only == nil {
		counts = map[uint32]int{}
	}
	for _, p := range packets {
		for i := 0; i+4 <= min(len(p.payload), searched); i++ {
			word := binary.BigEndian.Uint32(p.payload[i:])
			if _, wanted := only[word]; (wanted || only == nil) && lastIn[word] != p {
				lastIn[word] = p
				counts[word]++
			}
		}
	}
	return counts
}

// extend lengthens a marker at both ends, while every packet that has it agrees.
func extend(marker []byte, packets []*packet) []byte {
	const longest = 12
	having := filter(packets, func(p *packet) bool { return bytes.Contains(p.payload, marker) })
	payload := having[0].payload
	start := bytes.Index(payload, marker)
	end := start + len(marker)
	shared := func(start, end int) bool {
		return start >= 0 && end <= len(payload) && end-start <= longest &&
			!slices.ContainsFunc(having, func(p *packet) bool { return !bytes.Contains(p.payload, payload[start:end]) })
	}
	for shared(start-1, end) {
		start--
	}
	for shared(start, end+1) {
		end++
	}
	return payload[start:end]
}
