package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/verifier/internal/roster"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/textfile"
)

// userImport is the flags of `users import`.
type userImport struct {
	roster.Options
	under                string
	dryRun, skipExisting bool
}

func (p *program) importCommand() *cobra.Command {
	c := new(userImport)
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Create the users of a staff list in CSV or xlsx, all or none", Args: cobra.ExactArgs(1),
		Long: "Create the users of a staff list in CSV or xlsx, all or none. It is safe to repeat.\n" +
			"The columns are username and, if you like, email, name, roles, edipi and upn.\n" +
			"A user who exists gains a missing name, card link or role, and loses nothing.",
		Example: "  keybridge-verifier users import staff.xlsx --data ./data --dry-run\n" +
			`  keybridge-verifier users import staff.csv --data ./data --under "DoD Root CA 6"`,
		RunE: action(func(ctx context.Context, args []string) error {
			s, err := openData(ctx, p.data)
			if err != nil {
				return err
			}
			defer s.Store.Close() // s.Close would seal without the pauses of sealGently
			return plainError(c.run(ctx, s, args[0]))
		}),
	}
	flags := cmd.Flags()
	flags.BoolVar(&c.dryRun, "dry-run", false, "print each user as read, and change nothing")
	flags.BoolVar(&c.skipExisting, "skip-existing", false, "leave users who exist as they are, whatever their rows say")
	flags.StringVar(&c.under, "under", "", "name or ID of the `CA` that cards must chain through (required with an EDIPI or UPN)")
	flags.StringVar(&c.Encoding, "encoding", "", "code page `NAME` of a text file: "+textfile.Encodings)
	flags.StringVar(&c.Sheet, "sheet", "", "`NAME` of the workbook's sheet, if several hold lists")
	flags.StringVar(&c.UsernameColumn, "username-column", "", "`HEADING` of the column that gives usernames, such as email")
	flags.StringArrayVar(&c.Ignore, "ignore", nil, "`HEADING` of a column to leave out (may repeat)")
	return cmd
}

func (c *userImport) run(ctx context.Context, s *server.Services, path string) error {
	data, err := readFile(path)
	if err != nil {
		return err
	}
	importer := roster.Importer{Life: s.Life, Roles: s.Roles, SkipExisting: c.skipExisting, Progress: progressEvery(os.Stderr, time.Second)}
	if c.under != "" {
		if importer.Under, err = cardAuthority(ctx, s, c.under); err != nil {
			return err
		}
	}
	list, err := roster.Read(data, c.Options)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for _, note := range list.Notes {
		fmt.Fprintln(os.Stderr, plain(note))
	}
	plan, err := importer.Plan(ctx, list)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if c.dryRun {
		return printPlan(plan)
	}
	held, err := importer.Apply(ctx, plan)
	if err != nil {
		return err
	}
	fmt.Println("Imported:", summary(plan))
	if held > 10*time.Second {
		fmt.Fprintf(os.Stderr, "Writing took %.0f s. On SQLite a running verifier waits 15 s at most, so split a longer list.\n", held.Seconds())
	}
	sealGently(ctx, s)
	return nil
}

// sealGently seals the import's audit events in spells. SQLite's other writers try
// for the lock every 100 ms, and seldom get it between two of the sealer's batches.
func sealGently(ctx context.Context, s *server.Services) {
	const spell, pause, patience = time.Second, 120 * time.Millisecond, 20 * time.Second
	for i, began := 0, time.Now(); time.Since(began) < patience && ctx.Err() == nil; i++ {
		during, cancel := context.WithTimeout(ctx, spell)
		err := s.Audit.Seal(during)
		if cancel(); err == nil {
			return
		}
		if i == 0 {
			fmt.Fprintln(os.Stderr, "Sealing the audit log. The users are saved, so it is safe to stop.")
		}
		time.Sleep(pause)
	}
	fmt.Fprintln(os.Stderr, "The verifier will seal the remaining audit events while it runs.")
}

// plainError keeps a file that an error quotes from talking to the terminal.
func plainError(err error) error {
	if err == nil {
		return nil
	}
	lines := strings.Split(err.Error(), "\n")
	for i := range lines {
		lines[i] = plain(lines[i])
	}
	return errors.New(strings.Join(lines, "\n"))
}

// progressEvery says nothing of a list that is quickly done.
func progressEvery(to io.Writer, pause time.Duration) func(stage string, done, of int) {
	last := time.Now()
	return func(stage string, done, of int) {
		if time.Since(last) >= pause {
			last = time.Now()
			fmt.Fprintf(to, "%s: %d%%\n", stage, 100*done/of)
		}
	}
}

func printPlan(plan *roster.Plan) error {
	rows := [][]string{{"ROW", "RESULT", "USERNAME", "EMAIL", "NAME", "ROLES", "EDIPI", "UPN"}}
	for _, s := range plan.Steps {
		rows = append(rows, []string{strconv.Itoa(s.Row), string(s.Outcome), s.Username, s.Email, s.Name, strings.Join(s.Roles, ", "), s.EDIPI, s.UPN})
	}
	if err := printTable(rows); err != nil {
		return err
	}
	_, err := fmt.Println("Dry run, so nothing was changed:", summary(plan))
	return err
}

func summary(plan *roster.Plan) string {
	var counts []string
	for _, outcome := range []roster.Outcome{roster.Created, roster.Updated, roster.Unchanged, roster.Skipped, roster.Repeated} {
		if n := plan.Count(outcome); n > 0 || outcome == roster.Created {
			counts = append(counts, fmt.Sprint(n, " ", outcome))
		}
	}
	return strings.Join(counts, ", ") + "."
}
