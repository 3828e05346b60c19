import { docExample, loadYaml } from './files.js';
import { serve } from './hosts.js';

export function loadRecipe(id, env = {}, files = {}) {
  return loadYaml(docExample(id), env, files);
}

/** Serves a recipe's policy, after `change` has had its way with it. */
export async function serveRecipe(id, env, { host = 'gateway', change = () => {}, files = {}, ...options } = {}) {
  const policy = await loadRecipe(id, env, files);
  change(policy);
  return serve(host, policy, options);
}
