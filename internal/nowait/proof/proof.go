// Package proof reads a program's machine code to show that some of its functions,
// and all that they can call, are fit to run under nowait.Run. It is for tests,
// and knows only linux/amd64.
//
// It follows direct calls and jumps. A call through a function value may reach any
// function of that signature which the program's source stores anywhere, and any
// function whose address the code that was reached takes.
//
// A panic is allowed, since it ends the process. An append that outgrows its slice
// ends it in the same way, so append is allowed where the source says who provides
// the capacity: in a function whose name starts with Append or append (its caller
// does), or whose comment has the line "//nowait:fits".
//
// A function or literal under the comment "//nowait:never" is one that no lcore
// calls, though the types or the branches would let it. It is not read.
package proof

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Violation is one thing that an lcore could do and must not.
type Violation struct {
	// Where is the nearest line of the module's own source, as "path/file.go:12".
	Where string
	// Kind is a few words such as "allocation" or "write barrier".
	Kind string
	// Chain is the functions from a root to the offending one.
	Chain []string
}

func (v Violation) String() string {
	return fmt.Sprintf("%s: %s\n\t%s", v.Where, v.Kind, strings.Join(v.Chain, " > "))
}

// Result is what a walk found.
type Result struct {
	Violations []Violation
	Reached    []string // every function that was read, by name
}

// Program is a built program and its source.
type Program struct {
	binary *binary
	source *source
}

// Load reads a binary that was built with -trimpath from a main package, which is
// named as for `go build`.
func Load(path, mainPackage string) (*Program, error) {
	b, err := readBinary(path)
	if err != nil {
		return nil, err
	}
	s, err := readSource(mainPackage)
	return &Program{b, s}, err
}

// harmless is all of the runtime that needs no processor, or that ends the process.
var harmless = regexp.MustCompile(`^runtime\.(memmove|memclrNoHeapPointers|memequal(_varlen)?|cmpstring|duffzero|duffcopy|` +
	`nanotime1?|morestack(_noctxt)?|gopanic|panic(Bounds|divide|shift|overflow|wrap|mem|unsafe\w+|rangestate)|goPanic\w+)$`)

// forbidden names what the other functions of the runtime do. The first match counts.
var forbidden = []struct {
	kind      string
	functions *regexp.Regexp
}{
	{"write barrier", regexp.MustCompile(`^(runtime\.(gcWriteBarrier|wbMove|wbZero|typedmem|typedslicecopy|memclrHasPointers|atomicwb)|gcWriteBarrier|sync/atomic\.\w+Pointer$)`)},
	{"append", regexp.MustCompile(`^runtime\.(growslice|moveSlice)`)},
	{"map", regexp.MustCompile(`^(runtime\.(map|makemap)|internal/runtime/maps\.)`)},
	{"channel", regexp.MustCompile(`^runtime\.(chan|select|closechan|makechan)`)},
	{"allocation", regexp.MustCompile(`^runtime\.(newobject|malloc|makeslice|convT|concat|slicebytetostring|stringtoslice|intstring)`)},
	{"lock", regexp.MustCompile(`^(internal/)?sync\.`)},
	{"defer", regexp.MustCompile(`^runtime\.defer`)},
	{"system call", regexp.MustCompile(`^(syscall|golang\.org/x/sys/unix)\.(Raw)?Syscall`)},
	{"cgo call", regexp.MustCompile(`^runtime\.cgo`)},
	{"call into the runtime", regexp.MustCompile(`^runtime\.`)},
}

// visit is a function that was reached, and how.
type visit struct {
	*function
	caller *visit
	from   uint64 // the address of the call
}

type walk struct {
	*Program
	trusted    []string
	seen       map[*function]bool
	queue      []*visit
	violations []Violation
}

// Check walks from the functions whose whole names match the expression roots. It
// does not look inside the trusted functions.
func (p *Program) Check(roots string, trusted ...string) (Result, error) {
	isRoot, err := regexp.Compile("^(" + roots + ")$")
	if err != nil {
		return Result{}, err
	}
	w := &walk{Program: p, trusted: trusted, seen: map[*function]bool{}}
	for _, f := range p.binary.functions {
		if isRoot.MatchString(f.name) {
			w.reach(f, nil, 0)
		}
	}
	if len(w.queue) == 0 {
		return Result{}, fmt.Errorf("the binary has no function named %s: it may have been inlined, or nothing calls it", roots)
	}
	var result Result
	for i := 0; i < len(w.queue); i++ {
		w.read(w.queue[i])
		result.Reached = append(result.Reached, w.queue[i].name)
	}
	slices.SortStableFunc(w.violations, func(a, b Violation) int {
		return cmp.Or(cmp.Compare(a.Where, b.Where), cmp.Compare(a.Kind, b.Kind))
	})
	result.Violations = slices.CompactFunc(w.violations, func(a, b Violation) bool { return a.Where == b.Where && a.Kind == b.Kind })
	return result, nil
}

func (w *walk) read(v *visit) {
	for _, ref := range w.binary.references(v.function) {
		target := w.binary.functionAt(ref.target)
		switch {
		case slices.ContainsFunc(w.binary.lines(v.function, ref.pc), func(l line) bool { return w.source.never[l] }):
		case ref.kind == indirectCall:
			w.followValue(v, ref.pc)
		case ref.kind == systemCall:
			w.report(v, ref.pc, "system call")
		case ref.kind == undecodable:
			w.report(v, ref.pc, "instruction that the proof cannot decode")
		case target == nil:
			w.report(v, ref.pc, "call to code that is not Go")
		default:
			w.reach(target, v, ref.pc)
		}
	}
}

func (w *walk) reach(f *function, caller *visit, pc uint64) {
	if w.seen[f] || harmless.MatchString(f.name) || slices.Contains(w.trusted, f.name) {
		return
	}
	if f.name == "runtime.growslice" && w.source.mayAppend[w.ownLine(caller, pc)] {
		return
	}
	for _, rule := range forbidden {
		if caller != nil && rule.functions.MatchString(f.name) {
			w.report(caller, pc, rule.kind, f.name)
			return
		}
	}
	w.seen[f] = true
	w.queue = append(w.queue, &visit{f, caller, pc})
}

// followValue reaches all that a call through a function value could.
func (w *walk) followValue(v *visit, pc uint64) {
	calls := w.source.calls[w.binary.lines(v.function, pc)[0]]
	if len(calls) == 0 {
		w.report(v, pc, "call through an interface, or to a function that the proof cannot name")
	}
	for _, signature := range calls {
		if signature == nil {
			w.report(v, pc, "call through an interface, or to a function that the proof cannot name")
			continue
		}
		for _, value := range w.source.storedValues(signature) {
			if value.foreign {
				w.report(v, pc, "call to a function value that may come from another module", value.at.String())
			}
			for _, f := range w.binary.compiled(value) {
				w.reach(f, v, pc)
			}
		}
	}
}

// ownLine returns the innermost line at an address that is in the module, if any is.
func (w *walk) ownLine(v *visit, pc uint64) line {
	for _, l := range w.binary.lines(v.function, pc) {
		if strings.HasPrefix(l.file, w.source.module+"/") {
			return l
		}
	}
	return line{}
}

func (w *walk) report(v *visit, pc uint64, kind string, chain ...string) {
	var where line
	for at := v; at != nil; pc, at = at.from, at.caller {
		where = cmp.Or(where, w.ownLine(at, pc))
		chain = append(chain, path.Base(typeArguments.ReplaceAllString(at.name, "")))
	}
	slices.Reverse(chain)
	w.violations = append(w.violations, Violation{strings.TrimPrefix(where.String(), w.source.module+"/"), kind, chain})
}
