// Libraries that are loaded on first use, and synchronously. This file is CommonJS because a literal `require` is the
// only such load that bundlers follow. The build copies it unchanged.
exports.loadCel = () => require('@marcbachmann/cel-js');
exports.loadNegotiator = () => require('negotiator');
exports.loadRe2 = () => require('re2js');
