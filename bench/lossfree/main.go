// Lossfree searches for a device's loss-free rate with any generator that speaks
// the lines of bench/search, such as bench/trex/driver.py. It logs each trial,
// and prints the result as JSON.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"

	"classifier/bench/search"
)

func main() {
	ceiling := flag.Float64("ceiling", 14.88e6, "the highest rate to try, in frames a second")
	seconds := flag.Float64("seconds", 60, "the length of a trial")
	resolution := flag.Float64("resolution", 0.01, "how near to come, as a share of the rate")
	flag.Parse()
	if flag.NArg() == 0 || !(*ceiling >= 1e4 && *ceiling <= 1e10 && *seconds > 0 && *resolution >= 1e-4 && *resolution < 1) {
		fmt.Fprintln(os.Stderr, "usage: lossfree [--ceiling 1e4..1e10] [--seconds S] [--resolution 0.0001..0.99] -- GENERATOR [ARG...]")
		os.Exit(2)
	}
	if err := run(exec.Command(flag.Arg(0), flag.Args()[1:]...), *ceiling, *seconds, *resolution, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "lossfree:", err)
		os.Exit(1)
	}
}

func run(cmd *exec.Cmd, ceiling, seconds, resolution float64, out, log io.Writer) error {
	cmd.Stderr = os.Stderr
	in, inErr := cmd.StdinPipe()
	pipe, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		return err
	}
	answers := bufio.NewScanner(pipe)
	result, err := search.LossFree(search.OverLines(func(line string) (string, error) {
		fmt.Fprintln(in, line)
		for answers.Scan() {
			if strings.HasPrefix(answers.Text(), "{") {
				fmt.Fprintln(log, line, answers.Text())
				return answers.Text(), nil
			}
		}
		return "", errors.New("the generator ended without an answer")
	}), ceiling, seconds, resolution)
	in.Close()
	if err := errors.Join(err, cmd.Wait()); err != nil {
		return err
	}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}
