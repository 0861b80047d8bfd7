package roster

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// listedFaults keeps one mistake in a long column from filling the screen.
const listedFaults = 50

// Fault is what is wrong with a row. Text may quote the file.
type Fault struct {
	Row  int
	Text string
}

// Faults is the error of a list with bad rows.
type Faults []Fault

func (f *Faults) add(row int, text string) { *f = append(*f, Fault{row, text}) }

// Error has one line for each of the first faults.
func (f Faults) Error() string {
	sorted := slices.SortedStableFunc(slices.Values(f), func(a, b Fault) int { return cmp.Compare(a.Row, b.Row) })
	var text strings.Builder
	text.WriteString("nothing was imported; correct these rows and run this again")
	for _, fault := range sorted[:min(len(f), listedFaults)] {
		fmt.Fprintf(&text, "\nrow %d: %s", fault.Row, fault.Text)
	}
	if len(f) > listedFaults {
		fmt.Fprintf(&text, "\nand %d more", len(f)-listedFaults)
	}
	return text.String()
}
