import { createHash } from 'node:crypto'
import { html, raw } from 'hono/html'
import { bundleDashboard } from './bundle'

const ICON = `data:image/svg+xml,${encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path fill="#2a9d7f" d="M1 2h4v13H1zm5 5h4v8H6zm5 4h4v4h-4z"/></svg>',
)}`

const allowed = (inline: string) => `'sha256-${createHash('sha256').update(inline).digest('base64')}'`

let bundle: ReturnType<typeof bundleDashboard> | undefined

/**
 * The dashboard as one document with nothing to load, so that it works under any path. `file` names the local file
 * that it shows. Without one, the page asks for an API key.
 */
export async function serveDashboard(file = ''): Promise<Response> {
  bundle ??= bundleDashboard()
  const { script, style } = await bundle
  const policy = [
    "default-src 'none'",
    `script-src ${allowed(script)}`,
    `style-src ${allowed(style)}`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ]
  const page = await html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Garner dashboard</title>
<link rel="icon" href="${ICON}">
<style>${raw(style)}</style>
</head>
<body data-file="${file}">
<noscript>The dashboard needs JavaScript. <code>garner report</code> prints the same figures.</noscript>
<script>${raw(script)}</script>
</body>
</html>`
  return new Response(String(page), {
    headers: {
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': policy.join('; '),
      'referrer-policy': 'no-referrer',
    },
  })
}
