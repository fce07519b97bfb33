package e2e

import (
	"regexp"
	"slices"
	"strings"
)

// block is a fenced or indented code block of a page.
type block struct {
	line           int
	language, text string
}

var anyBlock = regexp.MustCompile("(?m)^( *)```(\\w*)\n((?s:.*?))^ *```|^\n((?: {4}.*\n)+)")

func blocksOf(page string) (blocks []block) {
	for _, at := range anyBlock.FindAllStringSubmatchIndex(page, -1) {
		b, indent := block{line: 1 + strings.Count(page[:at[0]], "\n")}, "    "
		if at[8] >= 0 {
			b.text = page[at[8]:at[9]]
		} else {
			indent, b.language, b.text = page[at[2]:at[3]], page[at[4]:at[5]], page[at[6]:at[7]]
		}
		b.text = strings.ReplaceAll("\n"+b.text, "\n"+indent, "\n")[1:]
		blocks = append(blocks, b)
	}
	return blocks
}

// command is one use of classifier in a line of shell, or one call of its API with curl.
type command struct {
	args      []string
	isCurl    bool
	stdout    string // the file that its output goes to
	piped     bool   // whether it reads a pipe
	elsewhere bool   // whether another program runs it, in a container or a namespace
}

// commands returns the commands in a block. Where a block has prompts, its other lines are output.
func (b block) commands() (all []command) {
	if b.language == "yaml" || b.language == "json" {
		return nil
	}
	hasPrompts := strings.Contains("\n"+b.text, "\n$ ")
	for line := range strings.Lines(strings.ReplaceAll(b.text, "\\\n", " ")) {
		if line, isTyped := strings.CutPrefix(line, "$ "); isTyped || !hasPrompts {
			all = append(all, commandsIn(line)...)
		}
	}
	return all
}

var (
	shellWord = regexp.MustCompile(`#.*|&&|\|\||[|&;]|2?>>?|(?:"[^"]*"|'[^']*'|[^\s|&;>"'])+`)
	quoted    = regexp.MustCompile(`"([^"]*)"|'([^']*)'`)
	// wrapper is what may stand before classifier when another program runs it.
	wrapper = regexp.MustCompile(`(^ip netns exec \S+|^(nsenter|taskset|docker run|docker exec) .*| --)$`)
)

// manualsAPI is where the manual's appliance listens.
const manualsAPI = "http://127.0.0.1:8080/"

func commandsIn(line string) (all []command) {
	var words []string
	var c command
	tokens := append(shellWord.FindAllString(line, -1), ";")
	for i := 0; i < len(tokens); i++ {
		switch token := tokens[i]; {
		case token[0] == '#':
		case token == ">" || token == ">>":
			c.stdout = tokens[i+1]
			i++
		case token == "2>":
			i++
		case token == "sudo" && words == nil:
		case !strings.ContainsAny(token[:1], "|&;"):
			words = append(words, quoted.ReplaceAllString(token, "$1$2"))
		default:
			at := slices.IndexFunc(words, func(w string) bool { return w == "classifier" || strings.HasSuffix(w, "bin/classifier") })
			if at >= 0 && at+1 < len(words) && (at == 0 || wrapper.MatchString(strings.Join(words[:at], " "))) {
				c.args, c.elsewhere = words[at+1:], at > 0
				all = append(all, c)
			} else if len(words) > 1 && words[0] == "probe" { // a page's shell function for classifier probe
				all = append(all, command{args: words, elsewhere: true})
			} else if len(words) > 1 && words[0] == "curl" && strings.HasPrefix(words[len(words)-1], manualsAPI) {
				c.args, c.isCurl = words[1:], true
				all = append(all, c)
			}
			words, c = nil, command{piped: token == "|"}
		}
	}
	return all
}
