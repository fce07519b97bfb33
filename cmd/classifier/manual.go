package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

func init() { commands = append(commands, newManual) }

func newManual() *cobra.Command {
	return &cobra.Command{
		Use:    "manual FOLDER",
		Short:  "Write a man page for each command",
		Hidden: true, // for packaging
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			helpToMarkdown(cmd.Root())
			header := &doc.GenManHeader{Section: "1", Source: "classifier " + version, Manual: "Classifier Manual"}
			return doc.GenManTree(cmd.Root(), header, args[0])
		},
	}
}

// helpToMarkdown keeps the layout of help text, which the generator reads as Markdown.
func helpToMarkdown(cmd *cobra.Command) {
	cmd.DisableAutoGenTag = true
	escape := strings.NewReplacer("<", `\<`, "*", `\*`, "_", `\_`, `\`, `\\`)
	var out strings.Builder
	indented := false
	for line := range strings.Lines(cmd.Long) {
		was := indented
		if indented = strings.HasPrefix(line, "  ") || strings.HasPrefix(line, "\t"); indented != was {
			out.WriteString("\n")
		}
		if indented {
			out.WriteString("    " + line)
		} else {
			out.WriteString(escape.Replace(line))
		}
	}
	cmd.Long = out.String()
	for _, sub := range cmd.Commands() {
		helpToMarkdown(sub)
	}
}
