// Package cli is the keybridge-verifier command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/keybridge/internal/manual"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/server"
)

const (
	exitRefused   = 1
	exitWrongCall = 2
)

// refused marks an error from a command that was called correctly.
type refused struct{ error }

// Main runs the command and returns its exit status.
func Main(version string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	cmd, err := rootCommand(version).ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "keybridge-verifier:", err)
	if errors.As(err, &refused{}) {
		return exitRefused
	}
	fmt.Fprintf(os.Stderr, "Run %q for usage.\n", cmd.CommandPath()+" --help")
	return exitWrongCall
}

// action adapts a command's work to cobra, whose own errors are all wrong calls.
func action(do func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := do(cmd.Context(), args)
		if err == nil || protocol.CodeOf(err) == protocol.CodeBadRequest {
			return err
		}
		return refused{err}
	}
}

// program is the flags that every command has.
type program struct{ data server.Data }

// onData is [action] for work that needs the data open.
func (p *program) onData(do func(ctx context.Context, s *server.Services, args []string) error) func(*cobra.Command, []string) error {
	return action(func(ctx context.Context, args []string) error {
		s, err := openData(ctx, p.data)
		if err != nil {
			return err
		}
		defer s.Close()
		return do(ctx, s, args)
	})
}

// group returns a command that only holds others.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return errors.New("a command is missing") },
	}
	cmd.AddCommand(commands...)
	return cmd
}

func rootCommand(version string) *cobra.Command {
	p := new(program)
	root := group("keybridge-verifier", "Check sign-ins made with security keys, smart cards and TPMs",
		p.apikeyCommand(), p.auditCommand(), p.evidenceCommand(), p.inspectCommand(), p.inspectCertCommand(), p.keysCommand(), p.serveCommand(), p.serviceCommand(), p.trustCommand(), p.usersCommand())
	root.AddCommand(p.outboxCommand(), p.webhookCommand())
	root.AddCommand(p.credentialsCommand(), p.sessionsCommand(), p.settingsCommand(), p.policyCommand(), p.rolesCommand(), p.partnersCommand())
	root.AddCommand(manual.Command())
	root.AddCommand(p.backupCommand(), p.restoreCommand(), p.moveCommand())
	if mode := server.FIPS(); mode != "off" {
		version += " (FIPS 140 mode " + mode + ")"
	}
	root.Version, root.SilenceErrors, root.SilenceUsage = version, true, true
	flags := root.PersistentFlags()
	flags.StringVar(&p.data.Dir, "data", "", "data folder `DIR`, set up at first use (required)")
	flags.StringVar(&p.data.Database, "database", "", "PostgreSQL `URL`, remembered in DIR (default SQLite in DIR)")
	flags.StringVar(&p.data.KeyFile, "key-file", "", "master key `FILE`, remembered in DIR (default DIR/master.key)")
	return root
}
