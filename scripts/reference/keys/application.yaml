- in: [mechanisms.application]
  keys:
    loginUrl:
      meaning: "[Your application's login page](mechanisms/application.md#the-way-to-the-login-and-back), to which anonymous navigations are redirected: a path or an https URL, with or without a query"
      default: None, so browsers get 401 too
    returnParam:
      meaning: The query parameter of `loginUrl` that gets the requested path and query. `false` adds none
      default: "`next`"
    claims:
      meaning: Which fields of your user give the principal's name, roles, authorities and scopes
      default: The defaults of its keys
    attributes:
      meaning: The fields of your user that are copied to `principal.claims`, by name or dotted path. No other field is
      default: None
    authentication:
      meaning: "The field of your user that says [how and when they logged in](factors.md#your-own-login), by name or dotted path"
      default: None
    stepUpUrl:
      meaning: "Your page that asks for a second factor or a new login: a path or an https URL. It gets the parameters `next`, `factors` and `max_age`"
      default: None, so browsers get 401 too
    user:
      meaning: "[Your function](mechanisms/application.md#a-function-that-finds-the-user) that returns the logged-in user, or nothing"
      default: The user that earlier middleware has set, such as `req.user`
    module:
      meaning: The path of a module whose default export is the `user` function, for a policy in YAML or JSON
      default: None
    timeout:
      meaning: How long to wait for the user. After that, the login is unavailable
      default: "`10s`"

- in: [mechanisms.application.claims]
  keys:
    name:
      meaning: "The field that identifies the user, by its name or a dotted path: text, a whole number or an object id. Of several, the first usable one counts"
      default: "`id`, or else `_id`"
    roles:
      meaning: "The fields that hold the roles: as text with commas, a list, or objects with a `name`"
      default: "`roles` and `role`"
    authorities:
      meaning: The fields that hold the authorities, in the same forms as roles
      default: None
    scopes:
      meaning: The fields that hold the scopes, in the same forms as roles. Text is also split at blanks
      default: None
