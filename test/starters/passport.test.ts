import { testLoginStarter } from '../support/login-starter.js';

testLoginStarter('examples/starters/passport', {
  guide: 'docs/guides/moving/passport.md',
  loginOf: (name) => name,
  ann: { name: '7', roles: ['admin'], claims: { username: 'ann' } },
});
