// Package account keeps users, and the clients that act for them.
package account

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
)

const (
	usernameField = "users.username"
	emailField    = "users.email"
	nameField     = "users.name"
)

var (
	errUserExists = &protocol.Problem{
		Code: protocol.CodeUserExists, Detail: "That username is taken.",
		Hint: "Choose another, or find the user with POST /v1/users/search. Case does not make a name different.",
	}
	errUserUnknown = &protocol.Problem{
		Code: protocol.CodeUserUnknown, Detail: "There is no such user.",
		Hint: "Check the username or ID, or create the user with POST /v1/users.",
	}
)

// Users is the register of users. All clients share it.
type Users struct {
	Store *store.Store
	Ring  *seal.Ring
	Index seal.Index
	Now   func() time.Time
}

// Create adds a user.
func (u *Users) Create(ctx context.Context, by store.Client, request protocol.UserRequest) (user protocol.User, err error) {
	err = u.Store.Write(ctx, func(tx *store.Tx) error {
		user, err = u.Add(ctx, tx, request, store.Event{ClientID: by.ID})
		return err
	})
	return user, err
}

// Add is [Users.Create] inside a transaction. event says who asked.
func (u *Users) Add(ctx context.Context, tx *store.Tx, request protocol.UserRequest, event store.Event) (protocol.User, error) {
	row, err := u.Draft(request)
	if err != nil {
		return protocol.User{}, err
	}
	if err := tx.AddUser(ctx, row); errors.Is(err, store.ErrExists) {
		return protocol.User{}, errUserExists
	} else if err != nil {
		return protocol.User{}, err
	}
	event.At, event.Action, event.Outcome, event.UserID = row.CreatedAt, store.UserCreated, store.OK, row.ID
	return u.reveal(row, tx.Audit(ctx, event))
}

// Draft checks a request and returns the row of a new user, without storing it.
func (u *Users) Draft(request protocol.UserRequest) (store.User, error) {
	return u.conceal(protocol.User{ID: uuid.NewString(), Username: request.Username, Email: request.Email, Name: request.Name, State: protocol.UserActive, CreatedAt: u.Now()})
}

// Open returns the user that a row holds.
func (u *Users) Open(row store.User) (protocol.User, error) { return u.reveal(row, nil) }

// Before returns a page of open accounts, newest first, after the one with this ID, if any.
func (u *Users) Before(ctx context.Context, id string, limit int) ([]protocol.User, error) {
	if id != "" && uuid.Validate(id) != nil {
		return nil, errUserUnknown
	}
	rows, err := u.Store.UsersBefore(ctx, id, limit)
	users := make([]protocol.User, len(rows))
	for i, row := range rows {
		users[i], err = u.reveal(row, err)
	}
	return users, err
}

// conceal checks a user's names and turns the user into a row.
func (u *Users) conceal(user protocol.User) (store.User, error) {
	username, err := parseName("username", user.Username)
	if err != nil {
		return store.User{}, err
	}
	row := store.User{ID: user.ID, State: user.State, Staff: user.Staff, CreatedAt: user.CreatedAt}
	row.UsernameIndex, row.SealedUsername = u.protect(usernameField, row.ID, username)
	if user.Email != "" {
		email, err := parseEmail(user.Email)
		if err != nil {
			return store.User{}, err
		}
		row.EmailIndex, row.SealedEmail = u.protect(emailField, row.ID, email)
	}
	shown, err := parseDisplayName(user.Name)
	if shown != "" {
		row.SealedName = u.Ring.Seal(nameField, row.ID, []byte(shown))
	}
	return row, err
}

// Lock is [Users.ByID] with the user's lock taken.
func (u *Users) Lock(ctx context.Context, tx *store.Tx, id string) (protocol.User, error) {
	guid, err := uuid.Parse(id)
	if err != nil {
		return protocol.User{}, errUserUnknown
	}
	return u.reveal(tx.LockUser(ctx, guid.String()))
}

// Save stores a locked user's changes. Package life decides who may make them.
func (u *Users) Save(ctx context.Context, tx *store.Tx, user protocol.User) error {
	row, err := u.conceal(user)
	if err != nil {
		return err
	}
	if err = tx.UpdateUser(ctx, row); errors.Is(err, store.ErrExists) {
		return errUserExists
	}
	return err
}

// Erase closes a user and forgets their names, which others may then take.
func (u *Users) Erase(ctx context.Context, tx *store.Tx, id string) error {
	return tx.UpdateUser(ctx, store.User{ID: id, UsernameIndex: []byte(id), SealedUsername: u.Ring.Seal(usernameField, id, nil), State: protocol.UserClosed})
}

// ByID returns the user with this GUID.
func (u *Users) ByID(ctx context.Context, id string) (protocol.User, error) {
	guid, err := uuid.Parse(id)
	if err != nil {
		return protocol.User{}, errUserUnknown
	}
	return u.reveal(u.Store.User(ctx, guid.String()))
}

// ByUsername returns the user with this name.
func (u *Users) ByUsername(ctx context.Context, text string) (protocol.User, error) {
	username, err := parseName("username", text)
	if err != nil {
		return protocol.User{}, err
	}
	return u.reveal(u.Store.UserByUsername(ctx, u.Index.Of(usernameField, username.folded)))
}

// Search returns the users with a username or with an email address, which a
// household may share.
func (u *Users) Search(ctx context.Context, request protocol.UserRequest) ([]protocol.User, error) {
	if (request.Username == "") == (request.Email == "") || request.Name != "" {
		return nil, badRequest("A search takes exactly one term.", `Send either "username" or "email".`)
	}
	if request.Username != "" {
		user, err := u.ByUsername(ctx, request.Username)
		if errors.Is(err, errUserUnknown) {
			return []protocol.User{}, nil
		}
		return []protocol.User{user}, err
	}
	email, err := parseEmail(request.Email)
	if err != nil {
		return nil, err
	}
	rows, err := u.Store.UsersByEmail(ctx, u.Index.Of(emailField, email.folded))
	users := make([]protocol.User, len(rows))
	for i, row := range rows {
		users[i], err = u.reveal(row, err)
	}
	return users, err
}

func (u *Users) protect(field, id string, n name) (index, sealed []byte) {
	return u.Index.Of(field, n.folded), u.Ring.Seal(field, id, []byte(n.shown))
}

// reveal turns the result of a query into a user.
func (u *Users) reveal(row store.User, err error) (protocol.User, error) {
	if errors.Is(err, store.ErrNotFound) {
		return protocol.User{}, errUserUnknown
	} else if err != nil {
		return protocol.User{}, err
	}
	var email, shown []byte
	username, err := u.Ring.Open(usernameField, row.ID, row.SealedUsername)
	if err == nil && len(row.SealedEmail) > 0 {
		email, err = u.Ring.Open(emailField, row.ID, row.SealedEmail)
	}
	if err == nil && len(row.SealedName) > 0 {
		shown, err = u.Ring.Open(nameField, row.ID, row.SealedName)
	}
	return protocol.User{ID: row.ID, Username: string(username), Email: string(email), Name: string(shown), State: row.State, Staff: row.Staff, CreatedAt: row.CreatedAt}, err
}
