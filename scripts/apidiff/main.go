// Apidiff fails if a program that compiled against the Go packages of the module
// in one folder might not compile against those in another.
//
//	apidiff OLD NEW
//
// It uses golang.org/x/exp/apidiff, and teaches it that a type may move to an
// internal package and leave an alias behind.
package main

import (
	"errors"
	"fmt"
	"go/types"
	"os"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: apidiff OLD NEW")
		os.Exit(2)
	}
	changes, err := incompatible(os.Args[1], os.Args[2])
	if err == nil && len(changes) > 0 {
		err = fmt.Errorf("these changes can break other programs; keep each old name as an alias or a wrapper:\n  %s", strings.Join(changes, "\n  "))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "apidiff:", err)
		os.Exit(1)
	}
	fmt.Println("The Go API is compatible with that in", os.Args[1])
}

func incompatible(oldDir, newDir string) (changes []string, err error) {
	before, oldErr := load(oldDir)
	after, newErr := load(newDir)
	if err := errors.Join(oldErr, newErr); err != nil {
		return nil, err
	}
	followAliases(before, after)
	for _, change := range apidiff.ModuleChanges(public(before), public(after)).Changes {
		if !change.Compatible {
			changes = append(changes, change.Message)
		}
	}
	slices.Sort(changes)
	return changes, nil
}

// load returns every package of a module but its commands.
func load(dir string) (*apidiff.Module, error) {
	loaded, err := packages.Load(&packages.Config{
		Dir: dir, BuildFlags: []string{"-trimpath"},
		Mode: packages.NeedName | packages.NeedTypes | packages.NeedImports | packages.NeedModule,
	}, "./...")
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 || len(loaded) == 0 {
		return nil, fmt.Errorf("%s has no Go module that compiles", dir)
	}
	module := &apidiff.Module{Path: loaded[0].Module.Path}
	for _, p := range loaded {
		if p.Name != "main" && len(p.Types.Scope().Names()) > 0 {
			module.Packages = append(module.Packages, p.Types)
		}
	}
	return module, nil
}

func isInternal(p *types.Package) bool {
	return p != nil && slices.Contains(strings.Split(p.Path(), "/"), "internal")
}

// followAliases puts each type that has moved to an internal package back under
// its old name, so that its fields and methods are compared.
func followAliases(before, after *apidiff.Module) {
	for _, old := range before.Packages {
		i := slices.IndexFunc(after.Packages, func(p *types.Package) bool { return p.Path() == old.Path() })
		if i < 0 || isInternal(old) {
			continue
		}
		for _, name := range old.Scope().Names() {
			was, _ := old.Scope().Lookup(name).(*types.TypeName)
			now, _ := after.Packages[i].Scope().Lookup(name).(*types.TypeName)
			if was == nil || now == nil || was.IsAlias() {
				continue
			}
			if moved, ok := types.Unalias(now.Type()).(*types.Named); ok && isInternal(moved.Obj().Pkg()) {
				rename(moved.Obj(), after.Packages[i], name)
			}
		}
	}
}

// public returns the packages that others can import. Nobody outside can name
// the package of an internal type, so those types are told apart by name alone.
func public(module *apidiff.Module) *apidiff.Module {
	anywhere := types.NewPackage(module.Path+"/internal", "internal")
	for _, p := range module.Packages {
		for _, name := range p.Scope().Names() {
			if t, ok := p.Scope().Lookup(name).(*types.TypeName); ok && isInternal(t.Pkg()) {
				rename(t, anywhere, name)
			}
		}
	}
	return &apidiff.Module{Path: module.Path, Packages: slices.DeleteFunc(slices.Clone(module.Packages), isInternal)}
}

func rename(t *types.TypeName, home *types.Package, name string) {
	*t = *types.NewTypeName(t.Pos(), home, name, t.Type())
}
