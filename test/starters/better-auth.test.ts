import { testLoginStarter } from '../support/login-starter.js';

testLoginStarter('examples/starters/better-auth', {
  guide: 'docs/guides/login/your-login.md',
  loginOf: (name) => `${name}@example.com`,
  ann: { roles: ['user', 'admin'], claims: { email: 'ann@example.com' } },
});
