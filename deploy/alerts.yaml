# Alert rules for Prometheus, on the gateway's /metrics. Name this file under rule_files.
# Page someone for severity "critical" only. docs/reference/metrics.md explains each rule.
groups:
  - name: upvsauth
    rules:
      # When each use runs out of certificates. Of the identity provider's, the last one counts, because any
      # of them is enough. Of ours, the first one in the chain counts, and a rollover key does not.
      - record: upvsauth:certificate_expiry:timestamp_seconds
        expr: >
          min by (job, use) (
            max by (job, instance, use) (upvsauth_certificate_expiry_timestamp_seconds{use="idp"})
            or
            upvsauth_certificate_expiry_timestamp_seconds{use!~"idp|saml.rollover_signing|saml.rollover_encryption"}
          )

      # A certificate for TLS may be renewed automatically 30 days ahead, so it gets 14.
      - alert: UpvsauthCertificateExpiresSoon
        expr: >
          upvsauth:certificate_expiry:timestamp_seconds{use!="tls"} - time() < 30 * 86400
          or
          upvsauth:certificate_expiry:timestamp_seconds{use="tls"} - time() < 14 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The certificate for {{ $labels.use }} needs replacing. Run upvsauth gateway --check for the date."

      - alert: UpvsauthCertificateExpiresNow
        expr: upvsauth:certificate_expiry:timestamp_seconds - time() < 2 * 86400
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The certificate for {{ $labels.use }} ends within two days, or has ended."

      # Anyone can send a login that fails. On an idle service that is enough for this rule, so it must not page.
      - alert: UpvsauthLoginsFail
        expr: >
          sum by (job) (increase(upvsauth_decisions_total{check="login", outcome="refused", code=~"login_invalid|login_refused|unavailable"}[30m])) >= 5
          unless
          sum by (job) (increase(upvsauth_decisions_total{check="login", outcome="allowed"}[30m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Logins are refused, and none has succeeded for 30 minutes. The gateway's audit log has the cause."

      # This rule reads only successful logins, which a stranger can neither forge nor hide. It needs a week of data.
      - alert: UpvsauthLoginsStopped
        expr: >
          sum by (job) (increase(upvsauth_decisions_total{check="login", outcome="allowed"}[30m] offset 1w)) >= 20
          unless
          sum by (job) (increase(upvsauth_decisions_total{check="login", outcome="allowed"}[30m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No login has succeeded for 30 minutes. At this time last week, 20 or more did."

      - alert: UpvsauthSessionStoreDown
        expr: upvsauth_session_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its session store. Ask its /readyz, and its log then says why."
