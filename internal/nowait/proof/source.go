package proof

import (
	"errors"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
	"golang.org/x/tools/go/types/typeutil"
)

// source is what machine code cannot tell: the types of function values.
type source struct {
	module string
	// calls has the signature of each call through a function value, and nil for
	// each call through an interface.
	calls  map[line][]*types.Signature
	values []*value
	// The lines of the functions that the package's comment describes.
	mayAppend, never map[line]bool

	parents map[ast.Node]ast.Node
	uses    map[types.Object][]*ast.Ident
	info    map[ast.Node]*types.Info // by file
	bodies  map[*types.Func]bool
}

// value is a place where the source makes a function value.
type value struct {
	expression ast.Expr
	signature  *types.Signature
	at         line
	name       string // as the linker has it, unless it is a literal
	foreign    bool   // another module's function returned it, or it is an interface's method
}

func readSource(mainPackage string) (*source, error) {
	const format = "{{if and .Module .Module.Main}}{{.ImportPath}}{{end}}"
	own, err := exec.Command("go", "list", "-deps", "-f", format, mainPackage).Output()
	if err != nil {
		return nil, fmt.Errorf("go list %s: %w", mainPackage, err)
	}
	loaded, err := packages.Load(&packages.Config{
		Mode:       packages.LoadSyntax | packages.NeedModule,
		BuildFlags: []string{"-trimpath"},
	}, strings.Fields(string(own))...)
	if err != nil {
		return nil, err
	}
	s := &source{
		calls: map[line][]*types.Signature{}, mayAppend: map[line]bool{}, never: map[line]bool{}, parents: map[ast.Node]ast.Node{},
		uses: map[types.Object][]*ast.Ident{}, info: map[ast.Node]*types.Info{}, bodies: map[*types.Func]bool{},
	}
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			return nil, errors.New(p.Errors[0].Error())
		}
		s.module = p.Module.Path
		for _, file := range p.Syntax {
			s.info[file] = p.TypesInfo
			ast.PreorderStack(file, nil, func(n ast.Node, stack []ast.Node) bool {
				if len(stack) > 0 {
					s.parents[n] = stack[len(stack)-1]
				}
				s.note(p, file, n)
				return true
			})
		}
	}
	return s, nil
}

func (s *source) note(p *packages.Package, file *ast.File, n ast.Node) {
	info := p.TypesInfo
	lineOf := func(pos token.Pos) line {
		position := p.Fset.Position(pos)
		return line{p.PkgPath + "/" + filepath.Base(position.Filename), position.Line}
	}
	under := func(directive string) bool {
		return slices.ContainsFunc(file.Comments, func(g *ast.CommentGroup) bool {
			return g.List[len(g.List)-1].Text == directive && lineOf(g.End()).number+1 == lineOf(n.Pos()).number
		})
	}
	mark := func(lines map[line]bool, is bool) {
		for l, last := lineOf(n.Pos()), lineOf(n.End()); l.number <= last.number; l.number++ {
			lines[l] = is
		}
	}
	switch n := n.(type) {
	case *ast.FuncDecl:
		if f, ok := info.Defs[n.Name].(*types.Func); ok && n.Body != nil {
			s.bodies[f] = true
		}
		mark(s.mayAppend, under("//nowait:fits") || strings.HasPrefix(strings.ToLower(n.Name.Name), "append"))
		mark(s.never, under("//nowait:never"))
	case *ast.FuncLit:
		mark(s.never, under("//nowait:never"))
		s.values = append(s.values, &value{expression: n, signature: signatureOf(info.TypeOf(n)), at: lineOf(n.Pos())})
	case *ast.Ident:
		object := info.Uses[n]
		if signatureOf(info.TypeOf(n)) != nil {
			s.uses[object] = append(s.uses[object], n)
		}
		if f, ok := object.(*types.Func); ok {
			var whole ast.Expr = n
			if selector, ok := s.parents[n].(*ast.SelectorExpr); ok {
				whole = selector
			}
			s.values = append(s.values, &value{whole, signatureOf(info.TypeOf(whole)), lineOf(n.Pos()), linkerName(f), abstract(f)})
		}
	case *ast.CallExpr:
		at, callee := lineOf(n.Lparen), typeutil.Callee(info, n)
		f, named := callee.(*types.Func)
		switch kind := info.Types[n.Fun]; {
		case kind.IsType() || kind.IsBuiltin():
		case !named:
			s.calls[at] = append(s.calls[at], signatureOf(kind.Type))
		case abstract(f):
			s.calls[at] = append(s.calls[at], nil)
		}
		if named && f.Pkg() != nil && !strings.HasPrefix(f.Pkg().Path()+"/", s.module+"/") {
			results := []types.Type{info.TypeOf(n)}
			if tuple, ok := results[0].(*types.Tuple); ok {
				for result := range tuple.Variables() {
					results = append(results, result.Type())
				}
			}
			for _, result := range results {
				if signature := signatureOf(result); signature != nil {
					s.values = append(s.values, &value{expression: n, signature: signature, at: at, foreign: true})
				}
			}
		}
	}
}

func signatureOf(t types.Type) *types.Signature {
	if t == nil {
		return nil
	}
	signature, _ := t.Underlying().(*types.Signature)
	return signature
}

func abstract(f *types.Func) bool {
	receiver := f.Signature().Recv()
	return receiver != nil && types.IsInterface(receiver.Type())
}

func linkerName(f *types.Func) string {
	if abstract(f) || f.Pkg() == nil {
		return ""
	}
	path := f.Pkg().Path()
	if f.Pkg().Name() == "main" {
		path = "main"
	}
	if f.Signature().Recv() == nil {
		return path + "." + f.Name()
	}
	receiver, format := types.Unalias(f.Signature().Recv().Type()), "%s.%s.%s"
	if pointer, ok := receiver.(*types.Pointer); ok {
		receiver, format = types.Unalias(pointer.Elem()), "%s.(*%s).%s"
	}
	return fmt.Sprintf(format, path, receiver.(*types.Named).Obj().Name(), f.Name())
}

// storedValues returns the function values of a signature that may outlive the call
// that made them. Any other can reach an lcore only if the lcore made it.
func (s *source) storedValues(signature *types.Signature) (stored []*value) {
	for _, v := range s.values {
		if v.signature != nil && alike(v.signature.Params(), signature.Params()) && alike(v.signature.Results(), signature.Results()) &&
			s.stored(v.expression, map[types.Object]bool{}) {
			stored = append(stored, v)
		}
	}
	return stored
}

// alike reports whether two lists of types are the same, or could be once their
// type parameters are filled in.
func alike(a, b *types.Tuple) bool {
	for i := range min(a.Len(), b.Len()) {
		if !alikeTypes(a.At(i).Type(), b.At(i).Type()) {
			return false
		}
	}
	return a.Len() == b.Len()
}

func alikeTypes(a, b types.Type) bool {
	a, b = types.Unalias(a), types.Unalias(b)
	_, openA := a.(*types.TypeParam)
	_, openB := b.(*types.TypeParam)
	if openA || openB || types.Identical(a, b) {
		return true
	}
	switch a := a.(type) {
	case *types.Pointer:
		b, ok := b.(*types.Pointer)
		return ok && alikeTypes(a.Elem(), b.Elem())
	case *types.Slice:
		b, ok := b.(*types.Slice)
		return ok && alikeTypes(a.Elem(), b.Elem())
	case *types.Named:
		b, ok := b.(*types.Named)
		return ok && a.Origin() == b.Origin()
	}
	return false
}

// stored reports whether anything is done with a function value but calling it,
// comparing it, and passing it down to be treated in the same way.
func (s *source) stored(e ast.Expr, followed map[types.Object]bool) bool {
	file := ast.Node(e)
	for s.parents[file] != nil {
		file = s.parents[file]
	}
	info := s.info[file]
	switch parent := s.parents[e].(type) {
	case *ast.BinaryExpr:
		return false
	case *ast.IndexExpr: // it is being given a type argument
		return s.stored(parent, followed)
	case *ast.AssignStmt:
		if i := slices.Index(parent.Rhs, e); i >= 0 && len(parent.Lhs) == len(parent.Rhs) {
			if name, ok := parent.Lhs[i].(*ast.Ident); ok && info.Defs[name] != nil {
				return s.storedFrom(info.Defs[name], followed)
			}
		}
	case *ast.CallExpr:
		i, callee := slices.Index(parent.Args, e), typeutil.StaticCallee(info, parent)
		if i < 0 {
			return false
		}
		if callee != nil && callee.Pkg().Path() == "slices" {
			return false
		}
		if callee != nil && s.bodies[callee.Origin()] && !callee.Signature().Variadic() && len(parent.Args) == callee.Signature().Params().Len() {
			return s.storedFrom(callee.Origin().Signature().Params().At(i), followed)
		}
	}
	return true
}

// storedFrom is stored for whatever a local variable or a parameter holds.
func (s *source) storedFrom(variable types.Object, followed map[types.Object]bool) bool {
	if followed[variable] {
		return false
	}
	followed[variable] = true
	if signatureOf(variable.Type()) == nil {
		return true
	}
	for _, use := range s.uses[variable] {
		if s.stored(use, followed) {
			return true
		}
		for n := ast.Node(use); n != nil && n.Pos() > variable.Pos(); n = s.parents[n] {
			if closure, ok := n.(*ast.FuncLit); ok && s.stored(closure, followed) {
				return true
			}
		}
	}
	return false
}
