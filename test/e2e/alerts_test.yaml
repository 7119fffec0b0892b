# Cases for "promtool test rules". Its clock begins at 0, so an expiry is a number of seconds from the start.
rule_files: [../../deploy/alerts.yaml]
evaluation_interval: 5m
tests:
  - name: certificates
    interval: 1m
    input_series:
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="in-31-days", instance="a", use="idp", sha256="1"}', values: 2678400x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="in-29-days", instance="a", use="idp", sha256="1"}', values: 2505600x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="expired", instance="a", use="idp", sha256="1"}', values: 0x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="has-a-successor", instance="a", use="idp", sha256="1"}', values: 0x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="has-a-successor", instance="a", use="idp", sha256="2"}', values: 60000000x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="one-lacks-it", instance="a", use="idp", sha256="2"}', values: 60000000x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="one-lacks-it", instance="b", use="idp", sha256="1"}', values: 2505600x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="before-the-swap", instance="a", use="saml.signing", sha256="1"}', values: 2505600x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="before-the-swap", instance="a", use="saml.rollover_signing", sha256="2"}', values: 60000000x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="after-the-swap", instance="a", use="saml.signing", sha256="2"}', values: 60000000x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="after-the-swap", instance="a", use="saml.rollover_signing", sha256="1"}', values: 0x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="after-the-swap", instance="a", use="saml.rollover_encryption", sha256="3"}', values: 0x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="tls-in-29-days", instance="a", use="tls", sha256="1"}', values: 2505600x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="tls-in-13-days", instance="a", use="tls", sha256="1"}', values: 1123200x30}
      - {series: 'upvsauth_certificate_expiry_timestamp_seconds{job="tls-in-13-days", instance="a", use="tls", sha256="2"}', values: 60000000x30}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 30m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthCertificateExpiresSoon", alertstate="firing", severity="warning", job="in-29-days", use="idp"}'}
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthCertificateExpiresSoon", alertstate="firing", severity="warning", job="expired", use="idp"}'}
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthCertificateExpiresNow", alertstate="firing", severity="critical", job="expired", use="idp"}'}
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthCertificateExpiresSoon", alertstate="firing", severity="warning", job="one-lacks-it", use="idp"}'}
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthCertificateExpiresSoon", alertstate="firing", severity="warning", job="before-the-swap", use="saml.signing"}'}
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthCertificateExpiresSoon", alertstate="firing", severity="warning", job="tls-in-13-days", use="tls"}'}

  # 2016 samples are a week. In "broken", logins stop succeeding an hour before the end.
  - name: logins
    interval: 5m
    input_series:
      - {series: 'upvsauth_decisions_total{job="broken", check="login", outcome="allowed"}', values: 0+10x2028 20280x12}
      - {series: 'upvsauth_decisions_total{job="broken", check="login", outcome="refused", code="login_invalid"}', values: 0x2028 10+10x12}
      - {series: 'upvsauth_decisions_total{job="junk-by-day", check="login", outcome="allowed"}', values: 0+10x2040}
      - {series: 'upvsauth_decisions_total{job="junk-by-day", check="login", outcome="refused", code="login_invalid"}', values: 0+100000x2040}
      - {series: 'upvsauth_decisions_total{job="junk-by-night", check="login", outcome="allowed"}', values: 0+1x2028 2028x12}
      - {series: 'upvsauth_decisions_total{job="junk-by-night", check="login", outcome="refused", code="login_invalid"}', values: 0+100000x2040}
      - {series: 'upvsauth_decisions_total{job="idle", check="login", outcome="allowed"}', values: 0x2040}
      - {series: 'upvsauth_decisions_total{job="idle", check="login", outcome="refused", code="login_refused"}', values: 0x2036 1 2 2 2}
      - {series: 'upvsauth_decisions_total{job="idle", check="login", outcome="refused", code="method_not_allowed"}', values: 0+50x2040}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1w1h
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1w2h
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthLoginsFail", alertstate="firing", severity="warning", job="junk-by-night"}'}
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthLoginsFail", alertstate="firing", severity="warning", job="broken"}'}
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthLoginsStopped", alertstate="firing", severity="critical", job="broken"}'}

  - name: the store
    interval: 5m
    input_series:
      - {series: 'upvsauth_session_store_up{job="a", instance="up"}', values: 1 1 1}
      - {series: 'upvsauth_session_store_up{job="a", instance="just-now"}', values: 1 1 0}
      - {series: 'upvsauth_session_store_up{job="a", instance="down"}', values: 1 0 0}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="UpvsauthSessionStoreDown", alertstate="firing", severity="critical", job="a", instance="down"}'}
