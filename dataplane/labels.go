package dataplane

import (
	"hash/fnv"
	"math"

	"classifier/dataplane/internal/track"
)

// maxFormerNames bounds the names that are kept for flows which outlive their rule.
const maxFormerNames = 4096

// labels gives each name a number of its own, which flows hold in its place. A name keeps its
// label from one policy to the next, since flows outlive rulesets.
type labels struct {
	mask   uint32
	byName map[string]uint32
	names  map[uint32]string
	former []string // names that the ruleset no longer has, oldest first
}

// hashOf is a name's label, unless another name has that one. Version 1 of the flow file
// holds it for every name.
func hashOf(name string) uint32 {
	h := fnv.New32a()
	h.Write([]byte(name))
	return h.Sum32()
}

// newLabels labels the names of a ruleset. The labels of the ruleset before it may be nil.
func newLabels(names []string, mask uint32, old *labels, oldNames []string) *labels {
	l := &labels{mask: mask, byName: make(map[string]uint32, len(names)), names: make(map[uint32]string, len(names))}
	if old != nil {
		for _, name := range names {
			if label, ok := old.byName[name]; ok {
				l.set(name, label)
			}
		}
		for _, list := range [][]string{old.former, oldNames} {
			for _, name := range list {
				if _, ok := l.byName[name]; !ok {
					l.former = append(l.former, name)
				}
			}
		}
		l.former = append([]string(nil), l.former[max(0, len(l.former)-maxFormerNames):]...)
		for _, name := range l.former {
			l.set(name, old.byName[name])
		}
	}
	for _, name := range names {
		if _, ok := l.byName[name]; !ok {
			l.set(name, l.unused(name, old))
		}
	}
	return l
}

// unused returns a label that neither l nor old, which may be nil, has given.
func (l *labels) unused(name string, old *labels) uint32 {
	label := hashOf(name) & l.mask
	for l.names[label] != "" || old != nil && old.names[label] != "" {
		label = (label + 1) & l.mask
	}
	return label
}

// adopt returns the label of a name in a flow file, which the ruleset may no longer have. Call it
// only before the engines run.
func (l *labels) adopt(name string) uint32 {
	if label, ok := l.byName[name]; ok {
		return label
	}
	if name == "" || len(l.former) >= maxFormerNames {
		return l.unused("", nil)
	}
	l.set(name, l.unused(name, nil))
	l.former = append(l.former, name)
	return l.byName[name]
}

func (l *labels) set(name string, label uint32) { l.byName[name], l.names[label] = label, name }

func (p *Policy) ruleNames() (names []string) {
	for i := range p.steps {
		names = append(names, p.steps[i].Name)
	}
	return names
}

func (p *Policy) signatureNames() (names []string) {
	for _, s := range p.rules.Signatures {
		names = append(names, s.Name)
	}
	return names
}

// label labels the policy's rules and signatures, in keeping with an older policy's if there is one.
func (p *Policy) label(old *Policy) {
	if old == nil {
		p.labelsOfRules = newLabels(p.ruleNames(), math.MaxUint32, nil, nil)
		p.labelsOfSignatures = newLabels(p.signatureNames(), track.SignatureLabels-1, nil, nil)
	} else {
		p.labelsOfRules = newLabels(p.ruleNames(), math.MaxUint32, old.labelsOfRules, old.ruleNames())
		p.labelsOfSignatures = newLabels(p.signatureNames(), track.SignatureLabels-1, old.labelsOfSignatures, old.signatureNames())
	}
	for i := range p.steps {
		p.steps[i].label = p.labelsOfRules.byName[p.steps[i].Name]
	}
	p.signatureLabels = nil
	for _, name := range p.signatureNames() {
		p.signatureLabels = append(p.signatureLabels, p.labelsOfSignatures.byName[name])
	}
}
