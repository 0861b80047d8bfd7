package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/console"
	"example.com/keybridge/internal/dialog"
	"example.com/keybridge/protocol"
)

// listedCredential is a credential as its owner may see it.
type listedCredential struct {
	Handle   string         `json:"handle"`
	ID       protocol.Bytes `json:"id"`
	RPID     string         `json:"rpId"`
	UserName string         `json:"userName"`
	Tag      bool           `json:"deviceTag,omitempty"`
}

// noHandle marks a site whose name the key cut short, so that it cannot be asked about.
const noHandle = "(cannot be deleted)"

// credentialHandle is short enough to type. It is a hash because the IDs of one
// key often begin alike, and hex because base64url can look like a flag.
func credentialHandle(c devices.StoredCredential) string {
	if len(c.ID) == 0 {
		return noHandle
	}
	digest := sha256.Sum256(c.ID)
	return hex.EncodeToString(digest[:8])
}

func credentialsCommand() *cobra.Command {
	list := &cobra.Command{Use: "list", Short: "List the credentials on a security key or the TPM"}
	asJSON := list.Flags().Bool("json", false, "print JSON")
	remove := &cobra.Command{Use: "delete HANDLE...", Short: "Delete credentials from a security key or the TPM", Args: cobra.MinimumNArgs(1)}
	yes := remove.Flags().Bool("yes", false, "do not ask")
	return commandGroup("credentials", "List or delete the credentials that a device stores",
		careCommand(list, "", func(ctx context.Context, t target[devices.CredentialKeeper], _ []string) error {
			return t.driver.Credentials(ctx, t.Device, t.ui, func(all []devices.StoredCredential) ([]devices.StoredCredential, error) {
				return nil, printCredentials(all, *asJSON)
			})
		}),
		careCommand(remove, "", func(ctx context.Context, t target[devices.CredentialKeeper], handles []string) error {
			return reportDone(t.driver.Credentials(ctx, t.Device, t.ui, func(all []devices.StoredCredential) ([]devices.StoredCredential, error) {
				named, err := namedCredentials(all, handles)
				if err != nil {
					return nil, err
				}
				return named, agreeToDelete(ctx, t.ui, t.Device, named, *yes)
			}), "deleted", t.Device)
		}),
	)
}

func namedCredentials(all []devices.StoredCredential, handles []string) (named []devices.StoredCredential, err error) {
	for _, handle := range slices.Compact(slices.Sorted(slices.Values(handles))) {
		i := slices.IndexFunc(all, func(c devices.StoredCredential) bool { return credentialHandle(c) == handle })
		if i < 0 || handle == noHandle {
			return nil, fmt.Errorf("this device has no credential %q, so nothing was deleted: see `keybridge credentials list`", handle)
		}
		named = append(named, all[i])
	}
	return named, nil
}

func printCredentials(all []devices.StoredCredential, asJSON bool) error {
	if asJSON {
		listed := make([]listedCredential, len(all))
		for i, c := range all {
			listed[i] = listedCredential{credentialHandle(c), c.ID, c.RPID, c.UserName, c.Tag}
		}
		return json.NewEncoder(os.Stdout).Encode(map[string]any{"credentials": listed})
	}
	if len(all) == 0 {
		fmt.Println("No credentials.")
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, c := range all {
		fmt.Fprintf(table, "%s\t%s\t%s\n", credentialHandle(c), dialog.Plain(c.RPID)+tagMark(c), dialog.Name(c.UserName))
	}
	return table.Flush()
}

// tagMark goes after the RP ID, which has no spaces, so an account's name cannot imitate it.
func tagMark(c devices.StoredCredential) string {
	if c.Tag {
		return " (device tag)"
	}
	return ""
}

func agreeToDelete(ctx context.Context, ui console.Prompter, d devices.Device, lost []devices.StoredCredential, yes bool) error {
	const fitInDialog = 3
	fmt.Println("To be deleted for good:")
	if err := printCredentials(lost, false); err != nil || yes {
		return err
	}
	lines := []string{fmt.Sprintf("Credentials that will never work again: %d", len(lost))}
	for _, c := range lost[:min(len(lost), fitInDialog)] {
		lines = append(lines, fmt.Sprintf("%s: “%s”", dialog.Name(c.RPID)+tagMark(c), dialog.Name(c.UserName)))
	}
	if len(lost) > fitInDialog {
		lines = append(lines, "The terminal lists the rest.")
	}
	return ui.Agree(ctx, d, "Delete", lines...)
}
