version: "2"

run:
  tests: true
  allow-parallel-runners: true

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - forbidigo
    - misspell
    - nilerr
    - rowserrcheck
    - sqlclosecheck
    - unconvert

  exclusions:
    generated: strict
    paths: [node_modules]
    presets: [std-error-handling]
    rules:
      - path: internal/testkit/testkit\.go
        linters: [forbidigo]
      - path: internal/guess/
        linters: [forbidigo]
        text: password\.Verify

  settings:
    forbidigo:
      forbid:
        - pattern: ^[tbf]\.Skip(f|Now)?$
          msg: use testkit.Skip, so that the skip is reported and fails CI
        - pattern: ^password\.Verify$
          msg: use guess.Checker.Check, which counts the attempt first

    # The layers, from the top. Imports run downward or within a layer: each
    # "below" rule denies one layer to the layers under it.
    # Tests may import anything.
    depguard:
      rules:
        below-graph:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/authflow/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap,protocol,event,webhook,ratelimit,ticket,upkeep,outage,mail,store,environment,directory,credential,guess,session,sso,signin,provision,setup,scim,transfer,command,web,metrics}/**"
          deny:
            - { pkg: lanyard/graph, desc: imports run downward }
        below-authflow:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap,protocol,event,webhook,ratelimit,ticket,upkeep,outage,mail,store,environment,directory,credential,guess,session,sso,signin,provision,setup,scim,transfer,command,web,metrics}/**"
          deny:
            - { pkg: lanyard/authflow, desc: imports run downward }
        below-other-doors:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap,protocol,event,webhook,ratelimit,ticket,upkeep,outage,mail,store,environment,directory,credential,guess,session,sso,signin,provision,setup}/**"
          deny:
            - { pkg: lanyard/internal/scim, desc: imports run downward }
            - { pkg: lanyard/internal/transfer, desc: imports run downward }
            - { pkg: lanyard/internal/command, desc: imports run downward }
            - { pkg: lanyard/internal/web$, desc: imports run downward }
            - { pkg: lanyard/internal/metrics, desc: imports run downward }
        below-signin:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap,protocol,event,webhook,ratelimit,ticket,upkeep,outage,mail,store,environment,directory,credential,guess,session,sso}/**"
          deny:
            - { pkg: lanyard/internal/signin, desc: imports run downward }
            - { pkg: lanyard/internal/provision, desc: imports run downward }
            - { pkg: lanyard/internal/setup, desc: imports run downward }
        below-services:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap,protocol,event,webhook,ratelimit,ticket,upkeep,outage,mail,store,environment}/**"
          deny:
            - { pkg: lanyard/internal/directory, desc: imports run downward }
            - { pkg: lanyard/internal/credential, desc: imports run downward }
            - { pkg: lanyard/internal/guess, desc: imports run downward }
            - { pkg: lanyard/internal/session, desc: imports run downward }
            - { pkg: lanyard/internal/sso, desc: imports run downward }
        below-environment:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap,protocol,event,webhook,ratelimit,ticket,upkeep,outage,mail,store}/**"
          deny:
            - { pkg: lanyard/internal/environment, desc: imports run downward }
        below-infrastructure:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap,protocol}/**"
          deny:
            - { pkg: lanyard/internal/event, desc: imports run downward }
            - { pkg: lanyard/internal/webhook, desc: imports run downward }
            - { pkg: lanyard/internal/ratelimit, desc: imports run downward }
            - { pkg: lanyard/internal/ticket, desc: imports run downward }
            - { pkg: lanyard/internal/upkeep, desc: imports run downward }
            - { pkg: lanyard/internal/outage, desc: imports run downward }
            - { pkg: lanyard/internal/mail, desc: imports run downward }
            - { pkg: lanyard/internal/store, desc: imports run downward }
        below-protocols:
          files:
            - "!$test"
            - "${base-path}/ent/**"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap}/**"
          deny:
            - { pkg: lanyard/internal/protocol, desc: imports run downward }
        below-ent:
          files:
            - "!$test"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page,outbound,secret,password,heap}/**"
          deny:
            - { pkg: lanyard/ent, desc: imports run downward }
        below-primitives:
          files:
            - "!$test"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page}/**"
          deny:
            - { pkg: lanyard/internal/outbound, desc: imports run downward }
            - { pkg: lanyard/internal/secret, desc: imports run downward }
            - { pkg: lanyard/internal/password, desc: imports run downward }
        no-sql-in-front:
          files:
            - "!$test"
            - "${base-path}/graph/**"
            - "${base-path}/authflow/**"
          deny:
            - { pkg: database/sql, desc: ask a service }
            - { pkg: entgo.io/ent/dialect, desc: ask a service }
            - { pkg: lanyard/internal/store, desc: ask a service }
        no-database-in-protocols:
          files:
            - "!$test"
            - "${base-path}/internal/protocol/**"
          deny:
            - { pkg: database/sql, desc: a protocol only turns an exchange into a proof }
            - { pkg: lanyard/ent, desc: a protocol only turns an exchange into a proof }
        no-io-in-pure:
          files:
            - "!$test"
            - "${base-path}/internal/{policy,access,email,id,fault,limit,text,change,page}/**"
          deny:
            - { pkg: database/sql, desc: this package is pure }
            - { pkg: entgo.io, desc: this package is pure }
            - { pkg: net/http, desc: this package is pure }
            - { pkg: os, desc: this package is pure }
        one-time-codes-only-in-guess:
          files:
            - "$all"
            - "!$test"
            - "!${base-path}/internal/guess/**"
          deny:
            - { pkg: github.com/pquerna/otp/hotp, desc: "use guess.Checker.Check, which counts the attempt first" }
            - { pkg: github.com/pquerna/otp/totp, desc: "use guess.Checker.Check, which counts the attempt first" }
        password-hashes-only-in-password:
          files:
            - "$all"
            - "!$test"
            - "!${base-path}/internal/{password,bench}/**"
          deny:
            - { pkg: golang.org/x/crypto/argon2, desc: "use guess.Checker.Check, which counts the attempt first" }
            - { pkg: golang.org/x/crypto/bcrypt, desc: "use guess.Checker.Check, which counts the attempt first" }
            - { pkg: golang.org/x/crypto/scrypt, desc: "use guess.Checker.Check, which counts the attempt first" }
            - { pkg: crypto/pbkdf2, desc: "use guess.Checker.Check, which counts the attempt first" }
        no-test-tools-in-product:
          files:
            - "$all"
            - "!$test"
            - "!${base-path}/internal/{testkit,e2e,bench,store/migrategen}/**"
          deny:
            - { pkg: lanyard/internal/testkit, desc: this is for tests }
            - { pkg: lanyard/internal/e2e, desc: this is for tests }
