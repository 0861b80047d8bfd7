# An agency that takes payments by form, with roles in the manner of Pay.gov.
version: 1

actions:
  release-payment:
    facts:
      amount: money
    rules:
      - name: always-a-card
        when: true
        then: step-up
        level: AAL3
        reason: Every release is confirmed with a card.
      - name: outside-network
        when: |
          !["192.0.2.0/24", "2001:db8::/32"].exists(network, request.address.inRange(network))
        then: hold
        reason: The request came from outside the agency's network.
      - name: out-of-hours
        when: amount > 100000 && !(request.time.getHours() >= 12 && request.time.getHours() < 23)
        then: hold
        reason: A large payment was released outside 12:00 to 23:00 UTC.

resources:
  forms:
    members: [permit-fee, royalty-report]
    client: agency-forms
    attributes: [account_number]
    success: https://forms.example.gov/signed-in
    failure: https://forms.example.gov/refused
    roles:
      guest: {permissions: [fill, print], level: none, when: true}
      one-time: {includes: guest, permissions: [submit], when: user.verified_email != ""}
      recurring-limited: {includes: one-time, permissions: [save], when: attributes.account_number != ""}
      recurring-full: {includes: recurring-limited, permissions: [route], level: AAL2, lapse: 400d}
  reports:
    client: agency-reports
    roles:
      summary-analyst: {permissions: [summary], level: AAL2, lapse: 90d}
      detail-analyst: {includes: summary-analyst, permissions: [detail], level: AAL3, lapse: 90d}
      operator: {permissions: [configure], level: AAL3, lapse: 30d}

tests:
  - name: a guest prints without signing in
    resource: permit-fee
    permission: print
    given: {session.level: 0}
    expect: allow
  - name: a guest submits nothing
    resource: permit-fee
    permission: submit
    given: {session.level: 0}
    expect: deny
  - name: no rule makes an analyst
    resource: reports
    permission: summary
    given: {session.level: 3, user.verified_email: staff-1@example.gov}
    expect: deny
  - name: a release from the office takes the card
    action: release-payment
    given: {amount: 900, request.address: 192.0.2.7}
    expect: step-up
    level: AAL3
  - name: a release from nowhere is held
    action: release-payment
    given: {amount: 900}
    expect: hold
