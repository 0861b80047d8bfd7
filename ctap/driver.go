//go:build (linux || darwin) && cgo

package ctap

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keys-pub/go-libfido2"

	"example.com/keybridge/protocol"
)

// A driver is the child's hold on its one key.
type driver struct {
	// go-libfido2 reopens by path, and a PIN must reach only the key it is for.
	// So path comes from hold, and can never name another key.
	path    string
	present func() bool
	lib     *libfido2.Device
	native  native
	// fido2 is set last, so whoever sees it set may use lib.
	fido2 atomic.Bool
}

func (d *driver) do(req *request) *reply {
	defer clear(req.pin)
	defer clear(req.newPIN)
	rep := new(reply)
	var err error
	switch req.Op {
	case opDescribe:
		rep.Abilities, err = d.describe(req.Path)
	case opPINTries:
		rep.PINTries, err = d.lib.RetryCount()
	case opProbe:
		rep.Assertions, err = d.probe(req)
	case opTouch:
		err = d.native.awaitTouch(d.path, d.present)
	case opRegister:
		err = d.register(req, rep)
	case opPINPolicy:
		err = d.native.pinPolicy(d.path, rep)
	case opSetPIN:
		err = d.native.setPIN(d.path, req)
	case opSites:
		err = d.native.sites(d.path, req, rep)
	case opAccounts:
		err = d.native.accounts(d.path, req, rep)
	case opDelete:
		err = d.native.deleteCredential(d.path, req)
	case opSign:
		if len(req.IDs) == 0 {
			rep.Assertions, err = d.native.signForAllAccounts(d.path, req)
		} else {
			rep.Assertions, err = d.search(req, libfido2.Default)
		}
	}
	// libfido2 takes a key that goes during its handshake for a U2F key, which has no options.
	if rep.Status = libraryStatus(err); (rep.Status < 0 || rep.Status == statusUnsupportedOption) && d.present != nil {
		// The device file outlives an unplugged key by a moment.
		time.Sleep(20 * time.Millisecond)
		if !d.present() {
			rep.Status = statusRemoved
		}
	}
	return rep
}

// cancel reports whether the key may be waiting. A U2F key never is: it is
// polled, and the polling ends with this process.
func (d *driver) cancel() bool {
	if !d.fido2.Load() {
		return false
	}
	d.native.cancel()
	return d.lib.Cancel() == nil
}

func (d *driver) describe(path string) (a abilities, err error) {
	if d.path, d.present, err = hold(path); err != nil {
		return a, err
	}
	if d.lib, err = libfido2.NewDevice(d.path); err != nil {
		return a, err
	}
	info, err := d.greet()
	if errors.Is(err, libfido2.ErrNotFIDO2) {
		return a, nil
	} else if err != nil {
		return a, err
	}
	d.fido2.Store(true)
	options := make(map[string]bool)
	for _, o := range info.Options {
		options[o.Name] = o.Value == libfido2.True
	}
	_, takesPIN := options["clientPin"]
	return abilities{
		FIDO2:              true,
		Discoverable:       options["rk"],
		CredProtect:        slices.Contains(info.Extensions, "credProtect"),
		TakesPIN:           takesPIN,
		HasPIN:             options["clientPin"],
		BuiltInUV:          options["uv"],
		AlwaysUV:           options["alwaysUv"],
		RegistersWithoutUV: options["makeCredUvNotRqd"],
		ManagesCredentials: options["credMgmt"] || options["credentialMgmtPreview"],
	}, nil
}

// greet asks the key what it is. libfido2 takes the first answer to a handshake
// for its own, and fails if that is another program's or an earlier child's.
func (d *driver) greet() (*libfido2.DeviceInfo, error) {
	for retries := 2; ; retries-- {
		info, err := d.lib.Info()
		if retries == 0 || !errors.Is(err, libfido2.ErrRX) {
			return info, err
		}
		awaitQuiet(d.path)
	}
}

// probe finds a credential without a touch. The key signs a blank hash, never
// the site's, and the signature is dropped here.
func (d *driver) probe(req *request) ([]assertion, error) {
	blank := *req
	blank.ClientDataHash = [32]byte{}
	found, err := d.search(&blank, libfido2.False)
	if err != nil {
		return nil, err
	}
	return []assertion{{RPID: found[0].RPID, ID: found[0].ID}}, nil
}

// search returns one assertion, by the first of req.IDs that the key holds.
func (d *driver) search(req *request, touch libfido2.OptionValue) ([]assertion, error) {
	for _, rpID := range []string{req.RP.ID, req.AppID} {
		if rpID == "" {
			continue
		}
		for queue := d.batches(req.IDs); len(queue) > 0; queue = queue[1:] {
			a, err := d.assert(req, rpID, queue[0], touch)
			switch libraryStatus(err) {
			case statusOK:
				return []assertion{a}, nil
			case statusNoCredentials:
			case statusLimitExceeded, statusTooLarge, statusInvalidLength, statusInvalidParameter, statusInvalidCredential:
				// The list is too long for this key, or has an ID that it cannot have made.
				if len(queue[0]) > 1 {
					queue = slices.AppendSeq(queue, slices.Chunk(queue[0], 1))
				}
			default:
				return nil, err
			}
		}
	}
	return nil, statusNoCredentials
}

// batches splits ids into lists that fit the 1024-byte message that every
// FIDO2 key takes. No ids give one empty list, which means any account.
func (d *driver) batches(ids [][]byte) [][][]byte {
	const maxCount, maxBytes, perID, maxU2FHandle = 8, 720, 24, 255
	if !d.fido2.Load() {
		ids = slices.DeleteFunc(slices.Clone(ids), func(id []byte) bool { return len(id) > maxU2FHandle })
		return slices.Collect(slices.Chunk(ids, 1))
	}
	var all [][][]byte
	var batch [][]byte
	size := 0
	for _, id := range ids {
		if len(batch) == maxCount || len(batch) > 0 && size+perID+len(id) > maxBytes {
			all, batch, size = append(all, batch), nil, 0
		}
		batch, size = append(batch, id), size+perID+len(id)
	}
	return append(all, batch)
}

func (d *driver) assert(req *request, rpID string, ids [][]byte, touch libfido2.OptionValue) (assertion, error) {
	opts := &libfido2.AssertionOpts{UP: touch}
	if req.BuiltInUV {
		opts.UV = libfido2.True
	}
	a := assertion{RPID: rpID}
	if len(ids) == 1 {
		a.ID = ids[0] // the key may leave it out
	}
	got, err := d.lib.Assertion(rpID, req.ClientDataHash[:], ids, string(req.pin), opts)
	if touch == libfido2.False && !d.fido2.Load() {
		switch libraryStatus(err) {
		case statusU2FHandleOK:
			return a, nil
		case statusLibraryError:
			// Some U2F keys answer "wrong length" to another maker's handle.
			if d.present() {
				return a, statusNoCredentials
			}
		}
	}
	if err != nil {
		return a, err
	}
	if len(got.CredentialID) > 0 {
		a.ID = got.CredentialID
	}
	a.Signature, a.User.ID = got.Sig, got.User.ID
	a.AuthenticatorData, err = unwrap(got.AuthDataCBOR)
	return a, err
}

// register tries the site's algorithms in order, since libfido2 sends one at a
// time. Keys refuse an algorithm before they ask for a touch, and a wrong PIN
// ends the loop at its first use.
func (d *driver) register(req *request, rep *reply) error {
	exclude := req.IDs
	if len(exclude) > 1 {
		// The list may be too long to send, so narrow it to the ID that matters.
		found, err := d.probe(req)
		switch s := libraryStatus(err); {
		case s == statusOK:
			exclude = [][]byte{found[0].ID}
		case s == statusNoCredentials:
			exclude = nil
		case !s.refusesProbe():
			return err
		}
	}
	for _, alg := range req.Algorithms {
		rep.Discoverable = req.Discoverable != protocol.Discouraged
		err := d.native.register(d.path, req, alg, exclude, rep)
		if statusOf(err) == statusStoreFull && req.Discoverable == protocol.Preferred {
			rep.Discoverable = false
			err = d.native.register(d.path, req, alg, exclude, rep)
		}
		if statusOf(err) != statusUnsupportedAlgorithm {
			return err
		}
	}
	return statusUnsupportedAlgorithm
}

// libraryStatus undoes go-libfido2's naming of some status codes.
func libraryStatus(err error) status {
	if unnamed, ok := errors.AsType[libfido2.Error](err); ok {
		return status(unnamed.Code)
	}
	for named, s := range namedStatuses {
		if errors.Is(err, named) {
			return s
		}
	}
	return statusOf(err)
}

var namedStatuses = map[error]status{
	libfido2.ErrActionTimeout:        statusActionTimeout,
	libfido2.ErrInternal:             statusLibraryError,
	libfido2.ErrInvalidCredential:    statusInvalidCredential,
	libfido2.ErrInvalidLength:        statusInvalidLength,
	libfido2.ErrInvalidOption:        statusInvalidOption,
	libfido2.ErrKeepaliveCancel:      statusCancelled,
	libfido2.ErrNoCredentials:        statusNoCredentials,
	libfido2.ErrOperationDenied:      statusDenied,
	libfido2.ErrPinAuthBlocked:       statusPINNeedsReplug,
	libfido2.ErrPinInvalid:           statusPINInvalid,
	libfido2.ErrPinNotSet:            statusPINNotSet,
	libfido2.ErrPinPolicyViolation:   statusPINMustChange,
	libfido2.ErrPinRequired:          statusPINRequired,
	libfido2.ErrUPRequired:           statusTouchRequired,
	libfido2.ErrUnsupportedOption:    statusUnsupportedOption,
	libfido2.ErrUserPresenceRequired: statusU2FHandleOK,
}
