package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"example.com/keybridge/installer"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/transport"
)

// openData leaves a service's data folder usable by the service.
func openData(ctx context.Context, data server.Data) (s *server.Services, err error) {
	err = installer.AsDataOwner(data.Dir, func() (err error) {
		s, err = data.Open(ctx, server.SystemClock)
		return err
	})
	return s, err
}

func (p *program) serviceCommand() *cobra.Command {
	return group("service", "Run the verifier as a system service",
		p.serviceInstallCommand(), p.serviceUninstallCommand(), serviceRunCommand(),
		serviceVerb("start", "Start the installed service", installer.Service.Start),
		serviceVerb("stop", "Stop the service until the next boot", installer.Service.Stop),
		serviceVerb("status", "Exit with 0 if the service is running, 3 if it is stopped, 4 if it is not installed", nil))
}

func serviceVerb(use, short string, change func(installer.Service, context.Context) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: action(func(ctx context.Context, _ []string) error {
		state, err := control(ctx, installer.VerifierFlags{}, nil, change)
		if err == nil && change == nil {
			os.Exit(int(state))
		}
		return err
	})}
}

// control makes a change, if there is one, and prints the state.
func control(ctx context.Context, flags installer.VerifierFlags, setUp func(context.Context) error, change func(installer.Service, context.Context) error) (installer.State, error) {
	s, err := installer.Verifier(flags, setUp)
	if err == nil && change != nil {
		err = change(s, ctx)
	}
	if err != nil {
		return 0, err
	}
	state, err := s.Status(ctx)
	if err == nil {
		fmt.Println(state)
	}
	return state, err
}

// serviceData returns the folder given, or else the one last installed.
func (p *program) serviceData() (string, error) {
	if p.data.Dir != "" {
		return filepath.Abs(p.data.Dir)
	}
	flags, err := installer.InstalledVerifierFlags()
	if errors.Is(err, os.ErrNotExist) {
		err = nil
	}
	return flags.Data, err
}

func (p *program) serviceInstallCommand() *cobra.Command {
	var config server.Config
	cmd := &cobra.Command{
		Use: "install", Short: "Serve with these flags now and at each boot, under an account of its own", Args: cobra.NoArgs,
		Example: "  sudo keybridge-verifier service install --origin https://app.example.com",
	}
	serveFlags(cmd, &config)
	cmd.RunE = action(func(ctx context.Context, _ []string) (err error) {
		if _, err := ceremony.NewParty(config.Origins, config.RPID); err != nil {
			return err
		}
		if _, err := transport.ParseProxies(config.TrustedProxies); err != nil {
			return err
		}
		if _, err := config.Addresses(nil); err != nil {
			return err
		}
		var flags installer.VerifierFlags
		if flags.Serve, err = serveWords(cmd); err != nil {
			return err
		}
		if flags.Data, err = p.serviceData(); err != nil {
			return err
		}
		if entries, _ := os.ReadDir(flags.Data); !datadir.Exists(flags.Data) && slices.ContainsFunc(entries, isForeign) {
			return fmt.Errorf("%s holds other files, which the service would own: give --data a new folder", flags.Data)
		}
		p.data.Dir = flags.Data
		_, err = control(ctx, flags, p.setUpData, installer.Service.Install)
		return err
	})
	return cmd
}

// setUpData has the private data folder remember --database and --key-file.
func (p *program) setUpData(ctx context.Context) error {
	s, err := openData(ctx, p.data)
	if err != nil {
		return err
	}
	return s.Store.Close()
}

// dataFiles is all that a data folder holds. The one that marks it comes last.
var dataFiles = []string{"verifier.db", "verifier.db.moved", "verifier.db-wal", "verifier.db-shm", "verifier.db.lock", "audit.json", "mail", "master.key", "settings.json"}

func isForeign(entry os.DirEntry) bool {
	return !slices.Contains(dataFiles, entry.Name()) && entry.Name() != "lost+found"
}

// serveWords returns the serve flags that cmd was given, fit for any working folder.
func serveWords(cmd *cobra.Command) (words []string, err error) {
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if !f.Changed {
			return
		}
		values := []string{f.Value.String()}
		if list, ok := f.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		for _, value := range values {
			if kind, _ := pflag.UnquoteUsage(f); kind == "FILE" && value != "" && err == nil {
				value, err = filepath.Abs(value)
			}
			words = append(words, "--"+f.Name+"="+value)
		}
	})
	return words, err
}

func (p *program) serviceUninstallCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "uninstall", Short: "Stop and remove the service, keeping its data", Args: cobra.NoArgs}
	destroy := cmd.Flags().Bool("delete-data", false, "also destroy, for good, the data folder's master key and SQLite database, with every user and credential")
	cmd.RunE = action(func(ctx context.Context, _ []string) error {
		if _, err := control(ctx, installer.VerifierFlags{}, nil, installer.Service.Uninstall); err != nil || !*destroy {
			return err
		}
		dir, err := p.serviceData()
		if err != nil || !datadir.Exists(dir) {
			return err
		}
		for _, name := range dataFiles {
			if err := os.RemoveAll(filepath.Join(dir, name)); err != nil {
				return err
			}
		}
		_ = os.Remove(dir) // stays if it holds anything else
		return nil
	})
	return cmd
}

// serviceRunCommand is what the service manager starts.
func serviceRunCommand() *cobra.Command {
	return &cobra.Command{Use: "run", Hidden: true, Args: cobra.NoArgs, RunE: action(func(ctx context.Context, _ []string) error {
		return installer.RunVerifier(ctx, func(ctx context.Context, log io.Writer, ready func()) error {
			flags, err := installer.InstalledVerifierFlags()
			if err != nil {
				return err
			}
			config := server.Config{Data: server.Data{Dir: flags.Data}, Ready: func(string) { ready() }}
			parser := new(cobra.Command)
			serveFlags(parser, &config)
			if err := parser.ParseFlags(flags.Serve); err != nil {
				return err
			}
			if stray := parser.Flags().Args(); len(stray) > 0 {
				return fmt.Errorf("%q in serve.json is not a flag; run `service install` again", stray[0])
			}
			config.Log = serverLog(parser, log)
			return server.Serve(ctx, config, server.SystemClock)
		})
	})}
}
