# The Security Summit's Trusted Customer rules, which the irs profile turns on.
# Here a step-up means a code sent out of band, or else a security question.
version: 1

actions:
  sign-in:
    rules:
      - name: new-place
        when: session.level < 2 && !history.device_tag && !(history.known_address && history.known_device)
        then: step-up
        reason: The address or device is new.
      - name: long-absence
        when: session.level < 2 && history.idle_days >= 90 && !(history.proven_address && history.proven_device)
        then: step-up
        reason: The account was idle for 90 days, and the address or device is unproven.
      - name: raised-risk
        when: session.level < 2 && risk.raised
        then: step-up
        reason: The operator has declared raised risk.

  filing:
    facts:
      out_of_band: string
      ssn_dup_step_up: bool
      resident_state_returns: int
      bank_prefilled: bool
      bank_confirmed: bool
    rules:
      - name: before-filing
        when: session.level < 2 && out_of_band == "none"
        then: step-up
        reason: The customer must be verified out of band before filing.
      - name: ssn-dup
        when: session.level < 2 && ssn_dup_step_up && out_of_band != "passed"
        then: step-up
        reason: An SSN is in another account too, so a security question is not enough.
      - name: state-returns
        when: resident_state_returns > 2
        then: hold
        reason: At most two resident state returns go with one federal return.
      - name: bank-details
        when: bank_prefilled && !bank_confirmed
        then: hold
        reason: The taxpayer must confirm the prefilled bank details.
