import { chromium } from 'playwright-core'
import { findChromium } from '../../support/services'

/** Undefined where there is no Chromium. */
export async function launchChromium() {
  const executablePath = await findChromium()
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update']
  return executablePath ? chromium.launch({ executablePath, args }) : undefined
}
