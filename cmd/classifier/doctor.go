package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"classifier/internal/cli/doctor"
	"classifier/internal/config"
	"classifier/internal/text"
	"classifier/lcore"
)

func init() { commands = append(commands, newDoctor) }

func newDoctor() *cobra.Command {
	var file string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor [--config FILE]",
		Short: "Check that this machine suits a configuration",
		Long: `Check hugepages, the IOMMU and VFIO, the binding and firmware of each card, CPU
isolation and NUMA against a configuration, and print the cure for each finding.
Without a configuration, show what the machine offers.

It changes nothing and needs no root. The exit status is 1 if a check fails;
warnings leave it 0.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			plan, err := doctorPlan(file)
			if err != nil {
				return err
			}
			findings := doctor.Examine(os.DirFS("/"), plan)
			failed := slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Status == doctor.Fail })
			if asJSON {
				err = json.NewEncoder(cmd.OutOrStdout()).Encode(map[string]any{"ok": !failed, "findings": findings})
			} else {
				printFindings(cmd.OutOrStdout(), findings)
			}
			if err == nil && failed {
				return errReported
			}
			return err
		},
	}
	cmd.Flags().StringVarP(&file, "config", "c", "", "the appliance's configuration `FILE`")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml", "json")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func doctorPlan(file string) (doctor.Plan, error) {
	if file == "" {
		return doctor.Plan{}, nil
	}
	cfg, err := config.Load(file)
	if err != nil {
		return doctor.Plan{}, err
	}
	interfaces, err := doctor.ListInterfaces()
	return doctor.Plan{Config: cfg, HugepageBytes: lcore.HugepageNeed(cfg), Script: lcore.HugepageScript(), Interfaces: interfaces}, err
}

func printFindings(w io.Writer, findings []doctor.Finding) {
	for _, f := range findings {
		fmt.Fprintf(w, "%-4s  %-9s  %s\n", f.Status, f.Check, text.Safe(f.Message))
		if f.Cure != "" {
			fmt.Fprintf(w, "%15s  %s\n", "cure:", text.Safe(f.Cure))
		}
	}
}
