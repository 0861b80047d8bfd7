# A shop, after NIST SP 1800-17. It expects the setting risk.score-url;
# without a score service, remove the rule and the test that read risk.score.
version: 1

actions:
  purchase:
    facts:
      amount: money
      ships_to_billing_address: bool
      new_card: bool
      new_place: bool
      categories: list
    rules:
      - name: above-50
        when: amount > 50
        then: step-up
        key: true
        reason: The purchase is above $50.
      - name: above-25-and-unusual
        when: amount > 25 && (!ships_to_billing_address || new_card || new_place || !history.known_address)
        then: step-up
        key: true
        reason: The purchase is above $25, and something about it is new.
      - name: gift-cards
        when: categories.exists(c, c == "gift-card")
        then: step-up
        reason: Gift cards are as good as cash.
      - name: listed-range
        when: request.address.inRange("203.0.113.0/24")
        then: hold
        reason: The address is in a range known for fraud.
      - name: outside-score
        when: amount > 25 && risk.score >= 80
        then: step-up
        key: true
        reason: The outside risk score is high.

tests:
  - name: a low-risk purchase completes on a password
    action: purchase
    given: {amount: 25.00, ships_to_billing_address: true, new_card: true, new_place: false, categories: [books], request.address: 192.0.2.7}
    expect: allow
  - name: over the threshold it takes the key
    action: purchase
    given: {amount: 50.01, ships_to_billing_address: true, new_card: false, new_place: false, categories: [], request.address: 192.0.2.7}
    expect: step-up
    key: true
  - name: a missing score counts as a bad one
    action: purchase
    given: {amount: 30, ships_to_billing_address: true, new_card: false, new_place: false, categories: [], request.address: 192.0.2.7, risk.score: null}
    expect: step-up
