- in: [directories.*]
  keys:
    type:
      meaning: "The [type of directory](directories.md#directories), which determines its other keys"

- in: [directories.static]
  keys:
    users:
      meaning: Maps each user name to the user's password hash, roles and other details

- in: [directories.static.users]
  keys:
    passwordHash:
      meaning: "The hash of the password: argon2id, from `gatechain hash-password`, or [another format](password-hashes.md#formats)"
    disabled:
      meaning: Stops the user from logging in
      default: "`false`"

- in: [directories.htpasswd]
  keys:
    path:
      meaning: The path of an Apache password file
    roles:
      meaning: Maps each user name to the user's roles
      default: None

- in: [directories.store]
  keys:
    realm:
      meaning: The name under which this directory's users are kept in the store. Set it to the old name when you rename the directory
      default: The directory's name

- in: [directories.sql, lists.sql]
  keys:
    url:
      meaning: The URL of a PostgreSQL, MariaDB or MySQL database. Give exactly one of `url`, `path`, `query` and `module`
      default: None
    ca:
      meaning: The certificate authority of the database server, in PEM. It turns on verified TLS
      default: None
    path:
      meaning: The path of a SQLite database
      default: None
    query:
      meaning: For any other database, your function of `(sql, parameters)` that returns the rows
      default: None
    module:
      meaning: The path of a module whose default export is the `query` function
      default: None
    timeout:
      meaning: How long to wait for each query
      default: "`5s`"

- in: [directories.sql]
  keys:
    userQuery:
      meaning: "The SQL query that selects [a user's row](sql.md#the-name-and-the-hash). Its parameter is the name that was typed at a login, or the principal's name for a session"
    rolesQuery:
      meaning: "The SQL query that selects [a user's roles](sql.md#roles). Its parameter is the principal's name"
      default: None
    rehashQuery:
      meaning: "The SQL statement that [replaces a weak hash](password-hashes.md#in-a-table) after a login. Its parameters are the new hash, the user name and the old hash"
      default: None
    passwordQuery:
      meaning: "The SQL statement that [sets a new password](account.md#directories). Its parameters are the new hash, the user name and the old hash"
      default: None

- in: [directories.ldap]
  keys:
    url:
      meaning: "The `ldaps://` or `ldap://` URL of the LDAP server. Unless the server is on loopback, `ldap://` needs `startTls` or `allowPlain`"
    startTls:
      meaning: Upgrades an `ldap://` connection to TLS
      default: "`false`"
    allowPlain:
      meaning: Permits `ldap://` without TLS to a server that is not on loopback
      default: "`false`"
    ca:
      meaning: The certificate authority of the server, in PEM
      default: The system's authorities
    bindDn:
      meaning: The DN of the account that searches for users and groups
      default: An anonymous search
    bindPassword:
      meaning: The password of `bindDn`
      default: None
    userBase:
      meaning: The DN under which users are searched
    userFilter:
      meaning: The LDAP filter that finds a user. `{username}` stands for the name given at login
      default: "`(uid={username})`. With `activeDirectory`, a filter for enabled users by either login name"
    nameAttribute:
      meaning: The attribute that holds the principal's name
      default: "`uid`, or `sAMAccountName` with `activeDirectory`"
    attributes:
      meaning: The user's attributes to copy into `principal.claims`
      default: None
    groupBase:
      meaning: The DN under which groups are searched. The `cn` of each of the user's groups becomes a role
      default: None
    groupFilter:
      meaning: The LDAP filter that finds a user's groups. In it, `{dn}` stands for the user's DN and `{username}` for the principal's name
      default: "`(member={dn})`. With `activeDirectory`, a filter that also follows nested groups"
    groupNameAttribute:
      meaning: The attribute of a group that becomes the role
      default: "`cn`"
    memberOf:
      meaning: Reads the groups from the user's `memberOf` attribute, and does not search for them
      default: "`false`, or `true` with `activeDirectory` and either `securityGroupsOnly` or no `groupBase`"
    activeDirectory:
      meaning: "Treats the server as [Active Directory](ldap.md#active-directory). The gate then accepts Windows login names, follows nested and primary groups, and refuses disabled, expired and locked accounts"
      default: "`false`"
    securityGroupsOnly:
      meaning: Leaves out Active Directory's distribution groups, and the groups that a user belongs to only through one. Recommended with `activeDirectory`
      default: "`false`"
    writePasswords:
      meaning: "Lets users [change or reset their password](account.md#directories) in the directory"
      default: "`false`"
    timeout:
      meaning: How long all the LDAP calls of one login may take
      default: "`5s`"

- in: [directories.custom]
  keys:
    verify:
      meaning: "[Your function](directories.md#verify) that checks a user name and password, and returns the user or nothing. Give this or `module`"
      default: None
    find:
      meaning: "[Your function](directories.md#find) that looks a user up without a password, so that sessions notice new roles and removed users"
      default: None
    setPassword:
      meaning: "Your function that [gives a user a new password](account.md#directories). It returns `false` to refuse one"
      default: None
