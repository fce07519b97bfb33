package proof

import (
	"bytes"
	"debug/elf"
	encoding "encoding/binary"
	"fmt"
	"regexp"
	"sort"
	"strings"
)

// This file reads the table that Go's runtime uses for stack traces. debug/gosym
// reads it too, but leaves out inlined calls and the line that a function starts
// on. The layouts are those of pcHeader, _func and inlinedCall in package runtime.
const (
	tableMagic = 0xfffffff1

	headerFunctions, headerNames, headerUnits, headerFiles, headerValues, headerRecords = 8, 32, 40, 48, 56, 64

	recordName, recordFiles, recordLines, recordTables, recordUnit, recordStart, recordSize = 4, 20, 24, 28, 32, 36, 44

	inlineIndexTable, inlineTreeData   = 2, 3
	inlinedCallSize, inlinedCallParent = 16, 8
)

var le = encoding.LittleEndian

type line struct {
	file   string
	number int
}

func (l line) String() string { return fmt.Sprint(l.file, ":", l.number) }

type function struct {
	name       string
	entry, end uint64
	record     []byte
}

func (f *function) field(offset int) uint32 { return le.Uint32(f.record[offset:]) }

type segment struct {
	address  uint64
	content  []byte
	writable bool
}

type binary struct {
	segments  []segment
	functions []*function // in order of address

	units, files, values, inlineTrees []byte
}

func readBinary(path string) (*binary, error) {
	file, err := elf.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	b := new(binary)
	for _, p := range file.Progs {
		if p.Type == elf.PT_LOAD {
			s := segment{p.Vaddr, make([]byte, p.Filesz), p.Flags&elf.PF_W != 0}
			if _, err := p.ReadAt(s.content, 0); err != nil {
				return nil, err
			}
			b.segments = append(b.segments, s)
		}
	}
	symbols, _ := file.Symbols()
	addresses := map[string]uint64{}
	for _, s := range symbols {
		addresses[s.Name] = s.Value
	}
	table := b.at(addresses["runtime.pclntab"])
	b.inlineTrees = b.at(addresses["go:func.*"])
	if file.Machine != elf.EM_X86_64 || file.Type != elf.ET_EXEC || table == nil || b.inlineTrees == nil || le.Uint32(table) != tableMagic {
		return nil, fmt.Errorf("%s is not a Go program for amd64 with its symbols and a fixed address: build it with plain `go build -trimpath`", path)
	}
	part := func(field int) []byte { return table[le.Uint64(table[field:]):] }
	b.units, b.files, b.values = part(headerUnits), part(headerFiles), part(headerValues)
	text, records := addresses["runtime.text"], part(headerRecords)
	for i := range le.Uint64(table[headerFunctions:]) {
		index := records[8*i:] // this function's entry and record, and then the next one's entry
		f := &function{entry: text + uint64(le.Uint32(index)), end: text + uint64(le.Uint32(index[8:])), record: records[le.Uint32(index[4:]):]}
		f.name = cString(part(headerNames)[f.field(recordName):])
		b.functions = append(b.functions, f)
	}
	return b, nil
}

func cString(b []byte) string { return string(b[:bytes.IndexByte(b, 0)]) }

func (b *binary) segmentOf(address uint64) *segment {
	for i, s := range b.segments {
		if address-s.address < uint64(len(s.content)) {
			return &b.segments[i]
		}
	}
	return nil
}

// at returns what the file holds from an address on, or nil.
func (b *binary) at(address uint64) []byte {
	if s := b.segmentOf(address); s != nil {
		return s.content[address-s.address:]
	}
	return nil
}

// constantAt returns the word at a read-only address, or 0.
func (b *binary) constantAt(address uint64) uint64 {
	if s := b.segmentOf(address); s != nil && !s.writable && len(b.at(address)) >= 8 {
		return le.Uint64(b.at(address))
	}
	return 0
}

// functionAt returns the Go function that covers an address, or nil.
func (b *binary) functionAt(pc uint64) *function {
	i := sort.Search(len(b.functions), func(i int) bool { return b.functions[i].end > pc })
	if i == len(b.functions) || pc < b.functions[i].entry {
		return nil
	}
	return b.functions[i]
}

// runs visits a table that gives a value for each run of a function's addresses.
func (b *binary) runs(f *function, table uint32, visit func(end uint64, value int) (more bool)) {
	rest, pc, value := b.values[table:], f.entry, -1
	for first := true; table != 0 && (first || rest[0] != 0); first = false {
		change, n := encoding.Varint(rest)
		size, m := encoding.Uvarint(rest[n:])
		rest, pc, value = rest[n+m:], pc+size, value+int(change)
		if !visit(pc, value) {
			return
		}
	}
}

func (b *binary) valueAt(f *function, table uint32, pc uint64) int {
	found := -1
	b.runs(f, table, func(end uint64, value int) bool {
		if pc < end {
			found = value
		}
		return pc >= end
	})
	return found
}

func (b *binary) fileName(f *function, index int) string {
	if index < 0 {
		return "?"
	}
	return cString(b.files[le.Uint32(b.units[4*(int(f.field(recordUnit))+index):]):])
}

// code returns a function's instructions, without the padding after them.
func (b *binary) code(f *function) []byte {
	size := uint64(0)
	b.runs(f, f.field(recordLines), func(end uint64, _ int) bool { size = end - f.entry; return true })
	return b.at(f.entry)[:size]
}

// lines returns the source line of an address, and then those of the calls that
// were inlined to put it there.
func (b *binary) lines(f *function, pc uint64) (lines []line) {
	for tables := int(f.field(recordTables)); ; {
		lines = append(lines, line{b.fileName(f, b.valueAt(f, f.field(recordFiles), pc)), b.valueAt(f, f.field(recordLines), pc)})
		if tables <= inlineIndexTable {
			return lines
		}
		index := b.valueAt(f, f.field(recordSize+4*inlineIndexTable), pc)
		if index < 0 {
			return lines
		}
		tree := b.inlineTrees[f.field(recordSize+4*(tables+inlineTreeData)):]
		pc = f.entry + uint64(le.Uint32(tree[index*inlinedCallSize+inlinedCallParent:]))
	}
}

var (
	literalName   = regexp.MustCompile(`\.(func)?\d+$`)
	typeArguments = regexp.MustCompile(`\[.*\]`)
)

// compiled returns the code of a function value. A literal is compiled again
// wherever the function around it is inlined, and what nothing uses is left out.
func (b *binary) compiled(v *value) (found []*function) {
	for _, f := range b.functions {
		switch {
		case v.foreign:
		case v.name != "":
			name := strings.TrimSuffix(f.name, "-fm")
			if name == v.name || strings.Contains(name, "[") && typeArguments.ReplaceAllString(name, "") == v.name {
				found = append(found, f)
			}
		case int(f.field(recordStart)) == v.at.number && literalName.MatchString(f.name):
			b.runs(f, f.field(recordFiles), func(_ uint64, index int) bool {
				if b.fileName(f, index) == v.at.file {
					found = append(found, f)
				}
				return true
			})
		}
	}
	return found
}
