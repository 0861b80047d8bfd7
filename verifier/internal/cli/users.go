package cli

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
)

func (p *program) usersCommand() *cobra.Command {
	var email, name string
	add := &cobra.Command{
		Use: "add USERNAME", Short: "Create a user and print its ID", Args: cobra.ExactArgs(1),
		RunE: p.onData(func(ctx context.Context, s *server.Services, args []string) error {
			user, err := s.Users.Create(ctx, store.Client{}, protocol.UserRequest{Username: args[0], Email: email, Name: name})
			if err == nil {
				fmt.Println(user.ID)
			}
			return err
		}),
	}
	add.Flags().StringVar(&email, "email", "", "the user's email `ADDRESS`")
	add.Flags().StringVar(&name, "name", "", "the user's full `NAME`, as people see it")
	links := &cobra.Command{Use: "links USERNAME", Short: "List a user's card links", Args: cobra.ExactArgs(1), RunE: p.onUser(printLinks)}
	unlink := &cobra.Command{
		Use: "unlink USERNAME", Short: "Remove a user's card links, and the credentials that came through them", Args: cobra.ExactArgs(1),
		RunE: p.onUser(func(ctx context.Context, s *server.Services, user protocol.User) error {
			count, err := s.Life.Unlink(ctx, user.ID)
			if err != nil {
				return err
			}
			if count == 0 {
				return errors.New("that user has no card link")
			}
			fmt.Println("Links removed:", count)
			return nil
		}),
	}
	users := group("users", "Look after users", add, p.importCommand(), p.linkCommand(), links, unlink, p.unlockCommand())
	users.AddCommand(p.accountCommands()...)
	return users
}

// onUser is [program.onData] for a command whose first argument is a username.
func (p *program) onUser(do func(context.Context, *server.Services, protocol.User) error) func(*cobra.Command, []string) error {
	return p.onUserWith(func(ctx context.Context, s *server.Services, user protocol.User, _ []string) error {
		return do(ctx, s, user)
	})
}

// onUserWith is [program.onUser] with the arguments that follow the username.
func (p *program) onUserWith(do func(context.Context, *server.Services, protocol.User, []string) error) func(*cobra.Command, []string) error {
	return p.onData(func(ctx context.Context, s *server.Services, args []string) error {
		user, err := s.Users.ByUsername(ctx, args[0])
		if protocol.CodeOf(err) == protocol.CodeUserUnknown {
			return fmt.Errorf("there is no user %q; check the name, or create it with `users add`", args[0])
		} else if err != nil {
			return err
		}
		return do(ctx, s, user, args[1:])
	})
}

func (p *program) linkCommand() *cobra.Command {
	var edipi, upn, under string
	cmd := &cobra.Command{
		Use: "link USERNAME", Short: "Let a person's present and future cards sign in as a user, with no enrolment", Args: cobra.ExactArgs(1),
		Example: `  keybridge-verifier users link staff-1 --data ./data --edipi 1234567890 --under "DoD Root CA 6"`,
		RunE: p.onUser(func(ctx context.Context, s *server.Services, user protocol.User) error {
			holder, err := account.EDIPI(edipi)
			if upn != "" {
				holder, err = account.UPN(upn)
			}
			if err != nil {
				return err
			}
			ca, err := cardAuthority(ctx, s, under)
			if err != nil {
				return err
			}
			if err := s.Life.Link(ctx, user.ID, holder, ca); err != nil {
				return err
			}
			return printLinks(ctx, s, user)
		}),
	}
	cmd.Flags().StringVar(&edipi, "edipi", "", "the holder's ten-digit DoD ID `NUMBER`")
	cmd.Flags().StringVar(&upn, "upn", "", "the holder's user principal `NAME`")
	cmd.Flags().StringVar(&under, "under", "", "name or ID of the `CA` that the card must chain through (required)")
	cmd.MarkFlagsOneRequired("edipi", "upn")
	cmd.MarkFlagsMutuallyExclusive("edipi", "upn")
	cmd.MarkFlagsOneRequired("under")
	return cmd
}

func cardAuthority(ctx context.Context, s *server.Services, name string) (*x509.Certificate, error) {
	current, err := s.Trust.Current(ctx)
	if err != nil {
		return nil, err
	}
	return current.CardAuthority(name)
}

func printLinks(ctx context.Context, s *server.Services, user protocol.User) error {
	links, err := s.Store.CardLinks(ctx, user.ID)
	if err != nil {
		return err
	}
	rows := [][]string{{"HOLDER", "UNDER", "SINCE"}}
	for _, link := range links {
		holder, err := s.Users.HolderOf(link)
		if err != nil {
			return err
		}
		rows = append(rows, []string{string(holder), link.AuthorityName, link.CreatedAt.Format(time.DateOnly)})
	}
	return printTable(rows)
}
