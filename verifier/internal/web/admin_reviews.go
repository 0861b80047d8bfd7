package web

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/decision"
)

const reviewsShown = 50

type reviewItem struct {
	decision.Item
	// Described has the facts as the client wrote them, so that no amount is rounded.
	Described map[string]string
}

type reviewQueue struct {
	Items []reviewItem
	Total int
	// Later is how many to skip for the next page, or 0 on the last.
	Later int
}

func (s *Site) reviewsPage(v *visit) error {
	queues := map[string]reviewQueue{}
	for _, outcome := range []protocol.Outcome{protocol.Hold, protocol.Declined} {
		skip, _ := strconv.ParseUint(v.query(string(outcome)), 10, 31) // anything else is the first page
		items, total, err := s.Decisions.Queue(v.ctx, outcome, int(skip), reviewsShown)
		if err != nil {
			return err
		}
		queue := reviewQueue{Total: total}
		if next := int(skip) + reviewsShown; next < total {
			queue.Later = next
		}
		for _, item := range items {
			var facts map[string]any
			reader := json.NewDecoder(bytes.NewReader(item.Facts))
			reader.UseNumber()
			if err := reader.Decode(&facts); err != nil {
				return err
			}
			shown := reviewItem{item, map[string]string{}}
			for name, value := range facts {
				shown.Described[name] = fmt.Sprint(value)
			}
			queue.Items = append(queue.Items, shown)
		}
		queues[string(outcome)] = queue
	}
	return v.render(page{Template: "admin-reviews", Title: "Review queue", Wide: true, Data: queues})
}

func (s *Site) review(v *visit) error {
	ruling := decision.Ruling(v.field("ruling"))
	if err := s.Decisions.Review(v.ctx, v.actor(), v.r.PathValue("id"), ruling); err != nil {
		return err
	}
	return v.done("/admin/reviews", map[decision.Ruling]string{
		decision.Approve: "Approved. Any step-up that the rules demand is still due.", decision.Reject: "Rejected.", decision.Dismiss: "Marked as reviewed.",
	}[ruling])
}
