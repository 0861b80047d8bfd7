package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/installer"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/backup"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
)

func (p *program) newBackupKeyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "new-backup-key FILE", Short: "Make the key that backups are encrypted with", Args: cobra.ExactArgs(1),
		RunE: action(func(_ context.Context, args []string) error {
			if err := p.outsideData(args[0]); err != nil {
				return err
			}
			key, err := backup.CreateKey(args[0])
			if err == nil {
				fmt.Printf("backup key %s is in %s\nKeep a copy off this machine and apart from the backups: nothing else opens them.\n", key.ID(), args[0])
			}
			return err
		}),
	}
}

// outsideData refuses a backup key that would be lost with the data.
func (p *program) outsideData(keyFile string) error {
	data, err := os.Stat(p.data.Dir)
	path, _ := filepath.Abs(keyFile)
	for ; err == nil && path != filepath.Dir(path); path = filepath.Dir(path) {
		if folder, err := os.Stat(filepath.Dir(path)); err == nil && os.SameFile(folder, data) {
			return errors.New("a backup key in the data folder would be lost with it; keep the key somewhere else")
		}
	}
	return nil
}

func backupKeyFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "backup-key", "", "`FILE` made by \"keys new-backup-key\" (required)")
}

func readBackupKey(path string) (backup.Key, error) {
	if path == "" {
		return backup.Key{}, &protocol.Problem{
			Code: protocol.CodeBadRequest, Detail: "No backup key is set.", Hint: "Name it with --backup-key FILE. `keys new-backup-key FILE` makes one.",
		}
	}
	return backup.ReadKey(path)
}

var errNoDataFolder = &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "No data folder is set.", Hint: "Name one with --data DIR."}

// hasData refuses a mistyped --data, which other commands take for a new folder. A backup of that would be empty.
func (p *program) hasData() error {
	if p.data.Dir == "" {
		return errNoDataFolder
	} else if !datadir.Exists(p.data.Dir) {
		return fmt.Errorf("%s is not a verifier's data folder, or this user cannot read it; check --data", p.data.Dir)
	}
	return nil
}

func (p *program) backupCommand() *cobra.Command {
	var keyFile string
	cmd := &cobra.Command{
		Use: "backup FILE", Short: "Write an encrypted backup, while the verifier runs", Args: cobra.ExactArgs(1),
		RunE: action(func(ctx context.Context, args []string) error {
			key, err := readBackupKey(keyFile)
			if err = cmp.Or(err, p.hasData()); err != nil {
				return err
			}
			if err := p.outsideData(keyFile); err != nil {
				return err
			}
			s, err := openData(ctx, p.data)
			if err != nil {
				return err
			}
			defer s.Close()
			if err := backup.Create(ctx, s.Data, args[0], key, server.SystemClock()); err != nil {
				return err
			}
			fmt.Printf("wrote %s; restoring it takes backup key %s and nothing else\n", args[0], key.ID())
			return nil
		}),
	}
	backupKeyFlag(cmd, &keyFile)
	return cmd
}

func (p *program) restoreCommand() *cobra.Command {
	var keyFile string
	var check bool
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Restore a backup into an empty folder and database", Args: cobra.ExactArgs(1),
		RunE: action(func(ctx context.Context, args []string) error {
			key, err := readBackupKey(keyFile)
			if err != nil {
				return err
			}
			if !check {
				return p.restore(ctx, args[0], key)
			}
			manifest, err := backup.Check(args[0], key)
			if err == nil {
				fmt.Printf("%s is whole: taken %s, schema %d\n", args[0], manifest.TakenAt().Format(time.RFC3339), manifest.Schema)
			}
			return err
		}),
	}
	backupKeyFlag(cmd, &keyFile)
	cmd.Flags().BoolVar(&check, "check", false, "only check that the file is whole and that the key opens it")
	return cmd
}

func (p *program) restore(ctx context.Context, path string, key backup.Key) error {
	if p.data.Dir == "" {
		return errNoDataFolder
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	var manifest backup.Manifest
	err = installer.AsDataOwner(p.data.Dir, func() (err error) {
		manifest, err = backup.Restore(ctx, datadir.Location(p.data), file, key, server.SystemClock())
		return err
	})
	if errors.Is(err, store.ErrBadURL) {
		return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "The database address is not a usable PostgreSQL URL.", Hint: "Give --database postgres://USER@HOST/DATABASE."}
	} else if err != nil {
		return err
	}
	fmt.Printf("restored the data of %s, under a new master key\n", manifest.TakenAt().Format(time.RFC3339))
	for _, name := range manifest.Skipped {
		fmt.Printf("The table %q is not the verifier's and was left out. If you need it, copy it from the original database.\n", name)
	}
	fmt.Println("Everyone is signed out. Before serving, repeat each suspension, revocation and key rotation made since then.")
	return nil
}
