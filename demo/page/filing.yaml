version: 1
actions:
  file-return:
    facts:
      refund: money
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
