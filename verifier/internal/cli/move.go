package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"example.com/keybridge/installer"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
)

var errNoTarget = &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "A move needs an empty PostgreSQL database.", Hint: "Give --database postgres://USER@HOST/DATABASE."}

func (p *program) moveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "move", Short: "Move the data from SQLite to the empty PostgreSQL database of --database", Args: cobra.NoArgs,
		RunE: action(func(ctx context.Context, _ []string) error {
			if p.data.Database == "" {
				return errNoTarget
			} else if err := p.hasData(); err != nil {
				return err
			}
			return p.move(ctx)
		}),
	}
}

func (p *program) move(ctx context.Context) error {
	// Opening it first proves that the folder, its key and its database belong together.
	here := server.Data{Dir: p.data.Dir, KeyFile: p.data.KeyFile}
	before, err := openData(ctx, here)
	if err != nil {
		return err
	}
	before.Close()
	err = installer.AsDataOwner(p.data.Dir, func() error {
		return datadir.Move(ctx, p.data.Dir, store.Move{
			Address: p.data.Database,
			Progress: func(table string, rows int64) {
				if rows > 0 {
					fmt.Printf("copied %s: %d\n", table, rows)
				}
			},
			Skipped: func(table string) { fmt.Printf("The table %q is not the verifier's and was left out.\n", table) },
		})
	})
	if errors.Is(err, store.ErrBadURL) {
		return errNoTarget
	} else if err != nil {
		return err
	}
	after, err := openData(ctx, here)
	if err != nil {
		return err
	}
	defer after.Close()
	fmt.Println("The data is in PostgreSQL. Run `audit verify`, start the verifier, and then delete verifier.db.moved from the data folder.")
	return after.Store.Write(ctx, func(tx *store.Tx) error {
		return tx.Audit(ctx, store.Event{At: server.SystemClock(), Action: store.DatabaseMoved, Outcome: store.OK})
	})
}
