# A tax firm: refunds by size, changes of bank account, and who may do what with returns.
version: 1

rules:
  - name: raised-risk
    when: risk.raised && session.level < 2
    then: step-up
    reason: The firm has declared raised risk.
  - name: many-failures
    when: history.recent_failures >= 5
    then: step-up
    reason: There were many failed sign-ins in the last day.

actions:
  file-return:
    facts:
      refund: money
      new_bank_account: bool
    rules:
      - name: large-refund
        when: refund > 2500
        then: step-up
        key: true
        reason: The refund is above $2,500.
      - name: extreme-refund
        when: refund > 25000
        then: hold
        reason: The refund is above $25,000.
      - name: new-account-new-device
        when: new_bank_account && !history.proven_device
        then: step-up
        reason: A new bank account was given from an unproven device.
  export-clients:
    rules:
      - name: bulk-export
        when: true
        then: step-up
        level: AAL3
        reason: An export holds every client's data.

resources:
  returns:
    client: tax-app
    attributes: [ptin]
    roles:
      preparer:
        permissions: [read, prepare]
        level: AAL2
        when: attributes.ptin != ""
      signer:
        includes: preparer
        permissions: [transmit]
        level: AAL3
        lapse: 120d

tests:
  - name: a small refund passes on a password
    action: file-return
    given: {refund: 2500.00, new_bank_account: false}
    expect: allow
  - name: one cent more takes the key
    action: file-return
    given: {refund: 2500.01, new_bank_account: false}
    expect: step-up
    key: true
  - name: an extreme refund is held, and still takes the key
    action: file-return
    given: {refund: 25000.01, new_bank_account: false}
    expect: hold
    key: true
  - name: a PTIN makes a preparer
    resource: returns
    permission: prepare
    given: {attributes.ptin: P00000000, session.level: 2}
    expect: allow
  - name: a signer needs AAL3 to transmit
    resource: returns
    permission: transmit
    roles: [signer]
    given: {session.level: 2}
    expect: deny
