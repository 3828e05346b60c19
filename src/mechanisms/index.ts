import { apiKey } from './api-key.js';
import { basic } from './basic.js';
import { custom } from './custom.js';
import { form } from './form/index.js';
import { introspection } from './introspection.js';
import { jwt } from './jwt/index.js';
import { remote } from './remote.js';
import { tokens } from './tokens/index.js';

/** Every mechanism, by its `type`. */
export const mechanismTypes = { jwt, basic, apiKey, form, tokens, remote, introspection, custom };
