/*! altcha-lib

MIT License

Copyright (c) 2023-2026 Daniel Regeci

Permission is hereby granted, free of charge, to any person obtaining a copy
of this software and associated documentation files (the "Software"), to deal
in the Software without restriction, including without limitation the rights
to use, copy, modify, merge, publish, distribute, sublicense, and/or sell
copies of the Software, and to permit persons to whom the Software is
furnished to do so, subject to the following conditions:

The above copyright notice and this permission notice shall be included in all
copies or substantial portions of the Software.

THE SOFTWARE IS PROVIDED "AS IS", WITHOUT WARRANTY OF ANY KIND, EXPRESS OR
IMPLIED, INCLUDING BUT NOT LIMITED TO THE WARRANTIES OF MERCHANTABILITY,
FITNESS FOR A PARTICULAR PURPOSE AND NONINFRINGEMENT. IN NO EVENT SHALL THE
AUTHORS OR COPYRIGHT HOLDERS BE LIABLE FOR ANY CLAIM, DAMAGES OR OTHER
LIABILITY, WHETHER IN AN ACTION OF CONTRACT, TORT OR OTHERWISE, ARISING FROM,
OUT OF OR IN CONNECTION WITH THE SOFTWARE OR THE USE OR OTHER DEALINGS IN THE
SOFTWARE.
*/
function f(e,t){if(!t.includes(e))throw new Error(`Unsupported algorithm: ${String(e)}. Expected one of: ${t.join(", ")}.`)}function b(e,t){if(t.length>e.length)return!1;for(let r=0;r<t.length;r++)if(e[r]!==t[r])return!1;return!0}function u(e){return Array.from(new Uint8Array(e)).map(t=>t.toString(16).padStart(2,"0")).join("")}function C(e,t){let r=new Uint8Array(e.length+t.length);return r.set(e,0),r.set(t,e.length),r}function l(e){if(e.length%2!==0)throw new Error(`Hex string must have an even length. Got: ${e}`);if(!/^[0-9a-fA-F]*$/.test(e))throw new Error("Hex string contains non-hex characters.");let t=new Uint8Array(e.length/2);for(let r=0;r<t.length;r++)t[r]=parseInt(e.substring(r*2,r*2+2),16);return t}async function y(e){await new Promise(t=>setTimeout(t,e))}function w(e){return Math.floor((performance.now()-e)*10)/10}var n;(function(e){e.SHA_256="SHA-256",e.SHA_384="SHA-384",e.SHA_512="SHA-512"})(n||(n={}));var K;(function(e){e.CODE="code",e.ERROR="error",e.VERIFIED="verified",e.VERIFYING="verifying",e.UNVERIFIED="unverified",e.EXPIRED="expired"})(K||(K={}));var z=Object.values(n),T={string:Number.MAX_SAFE_INTEGER,uint32:4294967295};function _(e,t){return Number.isInteger(e)&&e>=0&&e<=T[t]}var v=class{nonce;mode;COUNTER_BYTES=4;buffer;dataView;encoder=new TextEncoder;constructor(t,r="uint32"){this.nonce=t,this.mode=r,this.buffer=new Uint8Array(this.nonce.length+this.COUNTER_BYTES),this.buffer.set(this.nonce,0),this.dataView=new DataView(this.buffer.buffer)}setCounter(t){if(!_(t,this.mode))throw new RangeError(`counter must be an integer from 0 to ${T[this.mode]}. Got: ${t}`);return this.mode==="string"?C(this.nonce,this.encoder.encode(t.toString())):(this.dataView.setUint32(this.nonce.length,t,!1),this.buffer)}};function U(e,t){if(typeof e!="string"||!/^[0-9a-fA-F]+$/.test(e))throw new Error("keyPrefix must be a non-empty hex string.");if(e.length>t*2)throw new Error(`keyPrefix (${e.length} hex characters) must not be longer than the key (keyLength: ${t} bytes).`)}async function S(e){let{challenge:t,controller:r,counterMode:i="uint32",counterStart:d=0,counterStep:m=1,deriveKey:h,timeout:o=9e4}=e,{nonce:H,keyLength:O=32,keyPrefix:a,salt:M}=t.parameters;U(a,O);let R=l(H),D=l(M),P=a.toLowerCase(),x=a.length%2===0?l(a):null,I=new v(R,i),g=performance.now(),s=d,c=0,A="",E=g;for(;;){if(r?.signal.aborted||o&&c%10===0&&performance.now()-g>o)return null;let{derivedKey:p}=await h(t.parameters,D,I.setCounter(s));if(c%10===0&&performance.now()-E>200&&(await y(0),E=performance.now()),x?b(p,x):u(p).startsWith(P)){A=u(p);break}s=s+m,c=c+1}return{counter:s,derivedKey:A,time:w(g)}}var Z=["SHA-1",...Object.values(n)];async function k(e,t,r){let{algorithm:i,cost:d,keyLength:m=32}=e;f(i,["PBKDF2/SHA-256","PBKDF2/SHA-384","PBKDF2/SHA-512"]);let h=await crypto.subtle.importKey("raw",r,{name:"PBKDF2"},!1,["deriveBits"]),o=await crypto.subtle.deriveBits({name:"PBKDF2",salt:t,iterations:d,hash:i.slice(7)},h,m*8);return{parameters:{},derivedKey:new Uint8Array(o)}}async function Ee(e){let t=await S({challenge:e,deriveKey:k});if(!t)throw new Error("the proof of work timed out");return btoa(JSON.stringify({challenge:e,solution:t}))}export{Ee as solve};
