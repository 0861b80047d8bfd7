package tpm

import (
	"cmp"
	"context"

	"example.com/keybridge/devices"
	"example.com/keybridge/protocol"
)

// CreateTag makes a key that has no PIN and is never discoverable.
func (a *authenticator) CreateTag(ctx context.Context, req *devices.CreateRequest, ui devices.Prompter) (*devices.Credential, error) {
	plain := *req
	plain.UserVerification, plain.Discoverable = protocol.Discouraged, protocol.Discouraged
	note := "From now on " + req.RP.ID + " will recognise this computer without asking you. That never signs you in."
	return a.enrol(ctx, a.store.tags(), &plain, note, ui)
}

// AnswerTag signs with the newest listed tag that this TPM can use.
func (a *authenticator) AnswerTag(ctx context.Context, req *devices.GetRequest) (assertion *devices.Assertion, err error) {
	tags := a.store.tags()
	// Most computers have no tag, and for them the TPM is left alone.
	if found, damage := tags.find(req.RPID, req.Allow); len(found) == 0 {
		return nil, cmp.Or(damage, errNoTag.problem())
	}
	err = a.use(ctx, func(t *chip) (err error) {
		// Another bridge may have moved a counter before the lock was ours.
		found, obstacle := tags.find(req.RPID, req.Allow)
		// This survey knows no PIN, so a key that has one is never tried.
		here := survey{parent: t.parentName()}
		for _, c := range found {
			if obstacle = here.usable(c, protocol.Discouraged); obstacle == nil {
				const nobodyPresent = 0
				assertion, err = tags.assert(t, c, nil, nobodyPresent, req.ClientDataHash)
				return err
			}
		}
		return cmp.Or(obstacle, errNoTag.problem())
	})
	if err != nil {
		return nil, err
	}
	return assertion, nil
}
