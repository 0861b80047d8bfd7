package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/server"
)

func (p *program) policyCommand() *cobra.Command {
	onFile := func(use, short string, do func(*policy.Policy) error) *cobra.Command {
		return &cobra.Command{Use: use + " FILE", Short: short, Args: cobra.ExactArgs(1), RunE: action(func(_ context.Context, args []string) error {
			text, err := readText(args[0])
			if err != nil {
				return err
			}
			parsed, err := policy.Parse(string(text))
			if err == nil {
				err = do(parsed)
			}
			return inFile(args[0], "the policy cannot be used", err)
		})}
	}
	check := onFile("check", "Find the mistakes in a policy file, by line", func(p *policy.Policy) error {
		_, err := fmt.Printf("No mistakes (%s).\n", p)
		return err
	})
	test := onFile("test", "Run a policy file's example cases", func(p *policy.Policy) error {
		count, failures := p.Test()
		if count == 0 {
			return errors.New(`the file has no cases; add them under "tests"`)
		}
		if fmt.Printf("%d passed, %d failed\n", count-len(failures), len(failures)); failures != nil {
			return failures
		}
		return nil
	})
	load := &cobra.Command{
		Use: "load FILE", Short: "Put a policy in force on every verifier, if it has no mistake and passes its cases", Args: cobra.ExactArgs(1), RunE: p.onData(loadPolicy),
	}
	show := &cobra.Command{Use: "show", Short: "Print the policy in force", Args: cobra.NoArgs, RunE: p.onData(func(ctx context.Context, s *server.Services, _ []string) error {
		current, err := s.Policies.Current(ctx)
		if err == nil && current.Revision == 0 {
			return errors.New("no policy is loaded, so every decision and check is refused; use `policy load`")
		}
		fmt.Print(current.Text)
		return err
	})}
	return group("policy", "Check, test and load the rules for risk and roles", check, load, show, test)
}

func loadPolicy(ctx context.Context, s *server.Services, args []string) error {
	text, err := readText(args[0])
	if err != nil {
		return err
	}
	loaded, err := s.Policies.Load(ctx, life.Operator.String(), string(text))
	if err != nil {
		return inFile(args[0], "the policy in force stays", err)
	}
	fmt.Printf("Revision %d is in force (%s).\n", loaded.Revision, loaded.Policy)
	rules, err := s.Settings.Current(ctx)
	if err == nil && loaded.UsesScore() && rules.ScoreURL == "" {
		fmt.Fprintln(os.Stderr, "Until the setting risk.score-url names a service, every rule that reads risk.score applies.")
	}
	return err
}

// inFile writes mistakes as FILE:LINE:, which editors can jump to.
func inFile(path, result string, err error) error {
	mistakes, ok := errors.AsType[policy.Mistakes](err)
	if !ok {
		return err
	}
	var lines strings.Builder
	for _, m := range mistakes {
		fmt.Fprintf(&lines, "\n%s:%d: %s", path, m.Line, plain(m.Text))
	}
	return fmt.Errorf("%s:%s", result, lines.String())
}
