<mapcache>
  <cache name="disk" type="disk"><base>{{.Dir}}/tiles</base><symlink_blank/></cache>
  <!-- A request for a block that is being drawn looks again after this many seconds. -->
  <locker type="disk"><directory>{{.Dir}}</directory><retry>0.01</retry></locker>
  <source name="world" type="wms">
    <http><url>{{.Origin}}</url></http>
    <getmap><params><LAYERS>world</LAYERS><FORMAT>image/png</FORMAT><TRANSPARENT>{{if .Transparent}}TRUE{{else}}FALSE{{end}}</TRANSPARENT></params></getmap>
  </source>
  <!-- The format PNG is built in, and has the fastest compression. -->
  <format name="smaller" type="PNG"/>
  <format name="jpg" type="JPEG"><quality>{{.Quality}}</quality></format>
  <tileset name="world">
    <source>world</source>
    <cache>disk</cache>
    <grid>GoogleMapsCompatible</grid>
    <format>{{.Format}}</format>
    <metatile>{{.Metatile}} {{.Metatile}}</metatile>
    <metabuffer>{{.Gutter}}</metabuffer>
    <expires>3600</expires>
  </tileset>
  <service type="gmaps" enabled="true"/>
  <errors>report</errors>
</mapcache>
