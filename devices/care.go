package devices

import (
	"context"
	"time"
)

// The interfaces in this file are optional parts of an [Authenticator], on its
// terms. They serve the command line and are never offered to a site or an app.

// A Describer says what a device is. It prompts for nothing and spends no try.
type Describer interface {
	Describe(ctx context.Context, d Device) (Description, error)
}

// Description is what a device shows without its PIN. What it does not say is zero.
type Description struct {
	Model string
	PIN   PINState
	// TriesLeft is for a PIN that is set.
	TriesLeft int
	// CertificateExpires is for the certificate that a card signs in with.
	CertificateExpires time.Time
}

// PINState says whether a device's PIN can be used.
type PINState string

// The states of a PIN.
const (
	PINUnsupported PINState = "unsupported"
	PINNotSet      PINState = "not-set"
	PINSet         PINState = "set"
	PINBlocked     PINState = "blocked"
)

// A PINChanger chooses a device's PIN.
type PINChanger interface {
	// ChangePIN asks for the current PIN, if there is one, and then for the new one.
	ChangePIN(ctx context.Context, d Device, ui Prompter) error
}

// A PINUnblocker replaces a blocked or forgotten PIN.
type PINUnblocker interface {
	// UnblockPIN asks for the PUK and then for the new PIN.
	UnblockPIN(ctx context.Context, d Device, ui Prompter) error
}

// A CredentialKeeper lists and deletes the credentials that a device stores.
type CredentialKeeper interface {
	// Credentials asks for a PIN if the device needs one, and shows what is stored
	// to review. It then deletes those that review returns, without another prompt.
	// If review returns none or fails, nothing changes.
	Credentials(ctx context.Context, d Device, ui Prompter, review func([]StoredCredential) (remove []StoredCredential, err error)) error
}

// StoredCredential is a credential on a device. A site chose its text.
type StoredCredential struct {
	ID       []byte
	RPID     string
	UserName string
	// Tag says that it is a device tag, which cannot sign in.
	Tag bool
}
