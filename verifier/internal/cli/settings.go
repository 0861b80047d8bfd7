package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/textfile"
)

func (p *program) settingsCommand() *cobra.Command {
	list := &cobra.Command{Use: "list", Short: "List the settings, without their secrets", Args: cobra.NoArgs, RunE: p.onData(printSettings)}
	set := &cobra.Command{
		Use: "set NAME=VALUE...", Short: "Change settings, all or none", Args: cobra.MinimumNArgs(1),
		Long: "Change settings, all or none. An empty VALUE goes back to the profile's.\n" +
			"The VALUE - reads a line from standard input, which keeps a password off the command line.",
		Example: "  keybridge-verifier settings set --data ./data profile=irs session.idle=20m\n" +
			"  keybridge-verifier settings set --data ./data mail.smtp=- < smtp-url.txt",
		RunE: p.onData(func(ctx context.Context, s *server.Services, args []string) error {
			changes, err := parseSettings(args, os.Stdin)
			if err != nil {
				return err
			}
			return changeSettings(ctx, s, changes)
		}),
	}
	load := &cobra.Command{
		Use: "load FILE", Short: "Change the settings that a file names, all or none", Args: cobra.ExactArgs(1),
		Long: "Change the settings that a file names, all or none. Each line is NAME=VALUE, or a comment that begins with # or ;.\n" +
			"An empty VALUE goes back to the profile's. Settings that the file does not name stay as they are.",
		RunE: p.onData(func(ctx context.Context, s *server.Services, args []string) error {
			changes, err := readSettings(args[0], func(name, value string) error { return settings.Check(map[string]string{name: value}) })
			if err != nil {
				return err
			}
			return changeSettings(ctx, s, changes)
		}),
	}
	return group("settings", "Choose a profile and change its values", list, set, load)
}

func changeSettings(ctx context.Context, s *server.Services, changes map[string]string) error {
	if err := s.Settings.Set(ctx, changes); err != nil {
		return err
	}
	return printSettings(ctx, s, nil)
}

// parseSettings repeats no argument in an error, since one may hold a password.
func parseSettings(args []string, stdin *os.File) (map[string]string, error) {
	input := &lineInput{from: stdin, typed: term.IsTerminal(int(stdin.Fd()))}
	changes := map[string]string{}
	for _, arg := range args {
		name, value, found := strings.Cut(arg, "=")
		if _, twice := changes[name]; !found || twice {
			return nil, &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "A setting has no value, or is given twice.", Hint: "Write each once, as NAME=VALUE."}
		}
		if value == "-" {
			var err error
			if value, err = input.next(); err != nil {
				return nil, fmt.Errorf("standard input: %w", err)
			} else if value == "" {
				return nil, &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "Standard input held no value.", Hint: "Give one line for each NAME=-."}
			}
		}
		changes[name] = value
	}
	return changes, nil
}

// lineInput gives the lines of standard input.
type lineInput struct {
	from  io.Reader
	typed bool
	lines *bufio.Scanner
}

// next decodes a pipe or file whole. A person's line counts as soon as it is typed.
func (in *lineInput) next() (string, error) {
	if in.lines == nil && in.typed {
		in.lines = bufio.NewScanner(in.from)
	} else if in.lines == nil {
		data, err := io.ReadAll(io.LimitReader(in.from, 1<<20))
		text, unreadable := textfile.Decode(data)
		if err := errors.Join(err, unreadable); err != nil {
			return "", err
		}
		in.lines = bufio.NewScanner(strings.NewReader(text))
	}
	in.lines.Scan()
	return strings.TrimSpace(in.lines.Text()), in.lines.Err()
}

// settingLine takes a value in quotes, and a comment after a space. Its names
// cannot hold a URL, so an error may repeat them.
var settingLine = regexp.MustCompile(`^([\w.-]+)[\s\pZ]*=(?:[\s\pZ]*(?:"([^"]*)"|'([^']*)'|“([^”]*)”)|(.*?))(?:[\s\pZ]+[#;].*)?$`)

// readSettings reports every bad line, and repeats no value.
func readSettings(path string, check func(name, value string) error) (map[string]string, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	changes := map[string]string{}
	var faults []error
	for i, line := range strings.Split(string(text), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' || line[0] == ';' {
			continue
		}
		if err := addSetting(changes, line, check); err != nil && len(faults) < 50 {
			// Not wrapped: the call was right, and the file is refused.
			faults = append(faults, fmt.Errorf("line %d: %s", i+1, err.Error()))
		}
	}
	if len(faults) > 0 {
		return nil, fmt.Errorf("%s: nothing was changed; correct these lines and run this again\n%w", path, errors.Join(faults...))
	}
	if len(changes) == 0 {
		return nil, fmt.Errorf("%s names no setting; write one NAME=VALUE on each line", path)
	}
	return changes, nil
}

func addSetting(changes map[string]string, line string, check func(name, value string) error) error {
	parts := settingLine.FindStringSubmatch(line)
	if parts == nil {
		return wrongCall("This is not a setting.", "Write NAME=VALUE, or begin a comment with #.")
	}
	name, value := strings.ToLower(parts[1]), strings.TrimSpace(strings.Join(parts[2:], ""))
	if _, twice := changes[name]; twice {
		return wrongCall("An earlier line sets "+name+" too.", "Keep one of them.")
	}
	if name == "support.contact" && parts[5] != "" && !strings.HasSuffix(line, value) {
		return wrongCall("This text may go on after its # or ;.", "Put the value in quotes.")
	}
	if name == "profile" {
		value = strings.ToLower(value)
	}
	changes[name] = value
	return check(name, value)
}

func printSettings(ctx context.Context, s *server.Services, _ []string) error {
	values, err := s.Settings.Current(ctx)
	if err != nil {
		return err
	}
	return printTable(values.Shown())
}
