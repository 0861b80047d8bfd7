package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/audit"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
)

func (p *program) auditCommand() *cobra.Command {
	checkpoint := &cobra.Command{
		Use: "checkpoint", Short: "Print how far the log reaches, to keep elsewhere", Args: cobra.NoArgs,
		Example: "  keybridge-verifier audit checkpoint --data ./data > checkpoint.json",
		RunE: p.onLog(func(ctx context.Context, s *server.Services) error {
			c, err := s.Audit.Checkpoint(ctx)
			if err != nil {
				return err
			}
			return json.NewEncoder(os.Stdout).Encode(c)
		}),
	}
	return group("audit", "Check, export and prune the audit log", checkpoint, p.auditExportCommand(), p.auditPruneCommand(), p.auditVerifyCommand())
}

// onLog is [program.onData] that sets nothing up: a mistyped folder must not pass as a sound, empty log.
func (p *program) onLog(do func(context.Context, *server.Services) error) func(*cobra.Command, []string) error {
	run := p.onData(func(ctx context.Context, s *server.Services, _ []string) error { return do(ctx, s) })
	return func(cmd *cobra.Command, args []string) error {
		if err := p.hasData(); err != nil && p.data.Dir != "" { // onData explains a missing --data
			return refused{err}
		}
		return run(cmd, args)
	}
}

func (p *program) auditVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "verify", Short: "Exit with 0 if the log is sound, or with 1 and the first bad position", Args: cobra.NoArgs}
	path := cmd.Flags().String("checkpoint", "", "`FILE` from audit checkpoint that the log must still reach")
	cmd.RunE = p.onLog(func(ctx context.Context, s *server.Services) error {
		var against *audit.Checkpoint
		// Changed, so that a script's empty variable does not skip the comparison.
		if cmd.Flags().Changed("checkpoint") {
			against = new(audit.Checkpoint)
			if err := readJSON(*path, against); err != nil {
				return fmt.Errorf("cannot read the checkpoint: %w", err)
			}
		}
		// A copy of an event shows only once the sealer has met it. Verify
		// comes before a failure to seal, because it may name the damage behind it.
		stalled := s.Audit.Seal(ctx)
		report, err := s.Audit.Verify(ctx, against)
		if err != nil {
			return err
		}
		if stalled != nil && report.Unsealed > 0 && len(report.Faults) == 0 {
			return fmt.Errorf("%d events cannot be sealed, so they could be deleted unnoticed; remove this cause and verify again: %w", report.Unsealed, stalled)
		}
		return printAuditReport(report, against)
	})
	return cmd
}

func printAuditReport(report audit.Report, against *audit.Checkpoint) error {
	if len(report.Faults) > 0 {
		lines := []string{"the audit log has been tampered with; keep a copy of the database as evidence"}
		for _, fault := range report.Faults {
			lines = append(lines, "  "+fault.Error())
		}
		return errors.New(strings.Join(lines, "\n"))
	}
	if against != nil && against.Position < report.Pruned {
		return fmt.Errorf("the chain is sound, but the checkpoint (position %d) proves nothing, because the log is pruned through %d; give a newer one", against.Position, report.Pruned)
	}
	fmt.Printf("The audit log is sound: %d events through position %d, %d pruned, %d waiting to be sealed.\n", report.Last-report.Pruned, report.Last, report.Pruned, report.Unsealed)
	if report.Retention > 0 {
		fmt.Printf("The shortest retention that it was pruned with is %g days, last on %s. Check that you set it.\n", report.Retention.Hours()/24, report.RetentionUsed.UTC().Format(time.RFC3339))
	}
	if against == nil {
		fmt.Println("Without --checkpoint, a return to an earlier state would not show.")
	} else {
		fmt.Printf("It reaches the checkpoint of %s, position %d.\n", against.Time.UTC().Format(time.RFC3339), against.Position)
	}
	return nil
}

func (p *program) auditExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "export", Short: "Write the log as JSON Lines, oldest first", Args: cobra.NoArgs,
		Example: "  keybridge-verifier audit export --data ./data --after 1200 --link \"$link\" >> audit.jsonl",
	}
	after := cmd.Flags().Int64("after", 0, "last `POSITION` that you already have")
	link := cmd.Flags().BytesBase64("link", nil, "`LINK` of that same line, which shows whether the position still names that event")
	since := cmd.Flags().String("since", "", "leave out events before `TIME`: 2030-04-15 (UTC) or 2030-04-15T12:00:00Z")
	cmd.RunE = p.onLog(func(ctx context.Context, s *server.Services) error {
		if *after < 0 {
			return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "--after is negative.", Hint: "Give the position of the last line that you have."}
		}
		// Changed, so that a script's empty variable does not skip the comparison.
		if cmd.Flags().Changed("link") && (*after == 0) != (len(*link) == 0) {
			return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "--link is empty, or comes without --after.", Hint: "Give the position and the link of the last line that you have."}
		}
		from, err := parseSince(*since)
		if err != nil {
			return err
		}
		return s.Audit.Export(ctx, os.Stdout, store.ChainMark{Position: *after, Link: *link}, from)
	})
	return cmd
}

func parseSince(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if at, err := time.Parse(layout, text); err == nil || text == "" {
			return at, nil
		}
	}
	return time.Time{}, &protocol.Problem{
		Code: protocol.CodeBadRequest, Detail: fmt.Sprintf("--since %q is not a time.", text),
		Hint: "Give a day in UTC, such as 2030-04-15, or a time with its zone, such as 2030-04-15T12:00:00-04:00.",
	}
}

func (p *program) auditPruneCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "prune", Short: "Delete events older than the audit.retention setting, as a server does hourly", Args: cobra.NoArgs}
	damaged := cmd.Flags().Bool("damaged", false, "also delete old events that fail verification, and with them the evidence")
	cmd.RunE = p.onLog(func(ctx context.Context, s *server.Services) error {
		values, err := s.Settings.Current(ctx)
		if err != nil {
			return err
		}
		removed, err := s.Audit.Prune(ctx, values.AuditRetention, *damaged)
		if removed > 0 || err == nil {
			fmt.Printf("Pruned %d events.\n", removed)
		}
		return err
	})
	return cmd
}
