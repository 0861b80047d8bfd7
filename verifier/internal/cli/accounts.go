package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/server"
)

// accountCommands are the `users` commands of an account's life.
func (p *program) accountCommands() []*cobra.Command {
	var ial int
	var remove, sure bool
	command := func(name, short string, do func(context.Context, *server.Services, protocol.User) error) *cobra.Command {
		return &cobra.Command{Use: name + " USERNAME", Short: short, Args: cobra.ExactArgs(1), RunE: p.onUser(do)}
	}
	show := command("show", "Show a user and their authenticators", printUser)
	suspend := command("suspend", "Stop a user's sign-ins and end their sessions", func(ctx context.Context, s *server.Services, user protocol.User) error {
		return s.Life.SuspendUser(ctx, life.Operator, user.ID)
	})
	reinstate := command("reinstate", "Let a suspended user sign in again", func(ctx context.Context, s *server.Services, user protocol.User) error {
		return s.Life.ReinstateUser(ctx, life.Operator, user.ID)
	})
	closing := command("close", "Revoke all that a user has and erase their personal data, for good", func(ctx context.Context, s *server.Services, user protocol.User) error {
		if !sure {
			return errors.New("closing cannot be undone; add --erase to go ahead, or use `users suspend`")
		}
		return s.Life.Close(ctx, life.Operator, user.ID)
	})
	closing.Flags().BoolVar(&sure, "erase", false, "confirm that the user's names, secrets and keys are to be destroyed")
	invite := command("invite", "Print a one-time link with which a user adds an authenticator", func(ctx context.Context, s *server.Services, user protocol.User) error {
		return printInvitation(ctx, s, user, "", ial)
	})
	ialFlag(invite, &ial)
	staff := command("staff", "Make a user an administrator", func(ctx context.Context, s *server.Services, user protocol.User) error {
		return s.Life.SetStaff(ctx, life.Operator, user.ID, !remove)
	})
	staff.Flags().BoolVar(&remove, "remove", false, "make them an ordinary user again")
	return []*cobra.Command{show, suspend, reinstate, closing, invite, staff}
}

func ialFlag(cmd *cobra.Command, ial *int) {
	cmd.Flags().IntVar(ial, "ial", 1, "identity assurance `LEVEL`, 1 to 3, at which you checked who this is")
}

func printUser(ctx context.Context, s *server.Services, user protocol.User) error {
	if err := printTable([][]string{
		{"ID", user.ID},
		{"Username", user.Username},
		{"Name", user.Name},
		{"Email", user.Email},
		{"State", string(user.State)},
		{"Staff", strconv.FormatBool(user.Staff)},
		{"Created", user.CreatedAt.Format(time.RFC3339)},
	}); err != nil {
		return err
	}
	fmt.Println()
	return printAuthenticators(ctx, s, user)
}

func printInvitation(ctx context.Context, s *server.Services, user protocol.User, resets string, ial int) error {
	origin, err := s.Store.Origin(ctx)
	if err != nil {
		return err
	}
	ticket, err := s.Life.Invite(ctx, life.Operator, user.ID, resets, ial)
	if err != nil {
		return err
	}
	if origin == "" {
		fmt.Fprintln(os.Stderr, "The verifier has never been started, so put its --origin before this path.")
	}
	_, err = fmt.Println(life.LinkTo(origin, ticket))
	return err
}

func (p *program) sessionsCommand() *cobra.Command {
	list := &cobra.Command{Use: "list USERNAME", Short: "List a user's sessions at every client", Args: cobra.ExactArgs(1), RunE: p.onUser(printSessions)}
	end := &cobra.Command{
		Use: "end USERNAME [ID]", Short: "End one of a user's sessions, or all of them", Args: cobra.RangeArgs(1, 2),
		RunE: p.onUserWith(func(ctx context.Context, s *server.Services, user protocol.User, args []string) error {
			if len(args) == 0 {
				return s.Life.SignOut(ctx, life.Operator, user.ID, "")
			}
			if row, err := s.Store.Session(ctx, args[0]); err != nil || row.UserID != user.ID {
				return errors.New("that user has no such session; `sessions list` shows their IDs")
			}
			return s.Life.SignOut(ctx, life.Operator, user.ID, args[0])
		}),
	}
	return group("sessions", "Look after users' sessions", list, end)
}

func printSessions(ctx context.Context, s *server.Services, user protocol.User) error {
	sessions, err := s.Sessions.Of(ctx, user.ID)
	if err != nil {
		return err
	}
	rows := [][]string{{"ID", "LEVEL", "BEGAN", "LAST USED", "CLIENT"}}
	for _, live := range sessions {
		rows = append(rows, []string{live.ID, string(live.AAL), live.BeganAt.Format(time.RFC3339), live.SeenAt.Format(time.RFC3339), live.ClientID})
	}
	return printTable(rows)
}
